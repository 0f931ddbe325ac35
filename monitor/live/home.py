"""The home recorder's service: its config, password and systemd unit in the user's own folders, and its watchdog."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

from ...stream.errors import EntrowatchError
from ..output.atomic import atomic_write
from . import awake

_UNIT = """[Unit]
Description=entrowatch EEG recorder
StartLimitIntervalSec=0

[Service]
ExecStart={command}
Restart=always
RestartSec=5
# A recorder that has been stuck for this long is killed, with no core dump of the EEG, and started again.
WatchdogSec=180
WatchdogSignal=SIGKILL
# Readings go to stdout, a line a second. Only alarms and trouble reach the journal.
StandardOutput=null
StandardError=journal
UMask=0077
NoNewPrivileges=true

[Install]
WantedBy=default.target
"""


def config_path() -> Path:
    return platformdirs.user_config_path("entrowatch", appauthor=False) / "home.toml"


def unit_path() -> Path:
    return config_path().parents[1] / "systemd/user/entrowatch.service"


def install(settings: dict[str, str], password: str, port: int, name: str) -> str:
    """Write the files, and return what the user should do next. `name` is this computer's name on the network."""
    config = config_path()
    settings = {"bed": "home", **settings, "web": f"{'0.0.0.0' if password else '127.0.0.1'}:{port}"}
    if password:
        settings["password-file"] = settings["web-password-file"] = "password"
        _write(config.with_name("password"), f"{password}\n")
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in settings.items()]
    _write(config, "".join(["# Each key is a flag of `entrowatch watch`.\nheadless = true\nhome = true\n", *lines]))
    page = f"http://{name if password else '127.0.0.1'}:{port}/"
    if sys.platform != "linux":
        return (
            f'Wrote {config}. To record, run:\n\n  entrowatch watch --config "{config}"\n\nThe page is then at {page}'
        )
    unit = unit_path()
    program = Path(sys.argv[0]).absolute()
    _write(unit, _UNIT.format(command=f"{_quoted(program, '$')} watch --config {_quoted(config, '$$')}"))
    return (
        f"Wrote {config} and {unit}{_verified(unit)}. To record, now and after each start of this computer:\n\n"
        "  systemctl --user enable --now entrowatch\n  loginctl enable-linger\n\n"
        f"The page is then at {page}"
        + (f"\n\nUntil you log in, a service can't keep this computer awake. {awake.FORBID}" * awake.may_sleep())
    )


def _write(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text)


def _quoted(path: Path, dollar: str) -> str:
    """Quote a path for systemd, which expands a dollar sign in an argument, but not in the program's path."""
    return json.dumps(str(path), ensure_ascii=False).replace("%", "%%").replace("$", dollar)


def _verified(unit: Path) -> str:
    program = shutil.which("systemd-analyze")
    if not program:
        return ", which could not be checked, as systemd is not installed"
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"XDG_RUNTIME_DIR": scratch}
        result = subprocess.run([program, "--user", "verify", unit], capture_output=True, text=True, env=environment)
    if result.returncode:
        raise EntrowatchError(f"systemd-analyze finds fault with {unit}: {result.stderr.strip()}")
    return ", which systemd-analyze has checked"


def feed_watchdog() -> None:
    """Tell systemd that the bed is still running. Without that, systemd kills and restarts the recorder."""
    address = os.environ.get("NOTIFY_SOCKET")
    if address and "WATCHDOG_USEC" in os.environ and sys.platform == "linux":
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(b"WATCHDOG=1", f"\0{address[1:]}" if address.startswith("@") else address)
