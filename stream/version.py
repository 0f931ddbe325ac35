"""The installed version, and the exact build."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

VERSION = version("entrowatch")


@cache
def build() -> str:
    """Return the version with a digest of the source, such as `0.1.0+3f9a1c0b7e2d`. Line ends do not count."""
    root = Path(__file__).parents[1]
    sources = (path for folder in ("devices", "monitor", "stream") for path in (root / folder).rglob("*.py"))
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in sources if path.is_file()):
        digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION}+{digest.hexdigest()[:12]}"
