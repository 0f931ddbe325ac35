"""Installs this clone into the environment whose Python runs it: python install.py EXTRA

uv is about ten times as fast as pip, so pip fetches uv, and uv gets pip's mirrors. Where that fails, pip does it all.
"""

import ast
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip"]
PINS = ["--constraint", "constraints.txt"]
UV_FLAGS = {"index-url": "--index-url", "extra-index-url": "--extra-index-url", "find-links": "--find-links"}
ONLY_FOR_PIP = {"no-index", "proxy", "client-cert", "trusted-host", "keyring-provider"}


def succeeds(command: list[str], **variables: str) -> bool:
    """Run a command in the clone. Its output goes to stderr, since stdout belongs to the user's command."""
    return subprocess.call(command, cwd=ROOT, env=os.environ | variables, stdout=sys.stderr) == 0


def pip_settings() -> dict[str, str]:
    """Return the settings that `pip install` would use, from its files and the environment."""
    lines = subprocess.run([*PIP, "config", "list"], capture_output=True, text=True).stdout.splitlines()
    listed = dict(line.split("=", 1) for line in lines if "=" in line)
    return {
        name.removeprefix(section): ast.literal_eval(value)
        for section in ("global.", "install.", ":env:.")  # The last outranks the others.
        for name, value in listed.items()
        if name.startswith(section)
    }


def install_with_uv(wanted: list[str]) -> bool:
    settings = pip_settings()
    if ONLY_FOR_PIP & set(settings) or not succeeds([*PIP, "install", "--quiet", "--only-binary=uv", *PINS, "uv"]):
        return False
    mirrors = [f"{flag}={place}" for name, flag in UV_FLAGS.items() for place in settings.get(name, "").split()]
    certificates = {"SSL_CERT_FILE": settings["cert"]} if "cert" in settings else {}
    as_pip_does = ["--index-strategy=unsafe-best-match", "--python", sys.executable]
    return succeeds([sys.executable, "-m", "uv", "pip", "install", *as_pip_does, *mirrors, *wanted], **certificates)


def main(extra: str) -> int:
    wanted = [*PINS, "--editable", f".[{extra}]"]
    if install_with_uv(wanted):
        return 0
    print("Installing with pip, which takes a few minutes.", file=sys.stderr)
    return 0 if succeeds([*PIP, "install", *wanted]) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
