"""Where compiled kernels are kept between runs."""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime.nrt import rtsys

_WITHOUT_KERNELS = ("table.py", "own.py", "imported.py", "sliding.py")  # No kernel takes anything from these.


def _digest_of_sources() -> str:
    """numba's cache notices a change only in a kernel's own file, but kernels take in parts of others."""
    stream = Path(__file__).parents[1]
    files = [*stream.glob("measures/*.py"), *stream.glob("cleaning/*.py"), stream / "causes.py", stream / "readings.py"]
    files = [file for file in files if file.name not in _WITHOUT_KERNELS]
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in sorted(files) if file.is_file())):08x}"


_DIGEST = _digest_of_sources()


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba's own first loads its whole compiler, for most of a second. Compiled code needs only its runtime."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def keep_on_disk(dispatcher: Any) -> None:
    dispatcher.py_func.__qualname__ += f"_{_DIGEST}"  # It names the file.
    with suppress(RuntimeError):  # Nowhere to write, as in a read-only install with no home folder.
        dispatcher._cache = _Cache(dispatcher.py_func)
