"""The command that checks this computer, a headset or a stream."""

from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import platformdirs
import typer

from ...stream.errors import EntrowatchError
from ...stream.mqtt.address import Broker
from ...stream.source.hints import Hints
from ..output.atomic import atomic_write
from ..output.console import printable, say
from .flags import read_config, with_settings
from .groups import Device, Network


@with_settings("markers")
def doctor(
    hints: Hints,
    device: Device,
    network: Network,
    record: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder that you mean to record to.")] = None,
    duration: Annotated[float, typer.Option(min=3, max=600, metavar="SECONDS", help="How long to listen.")] = 20,
    out: Annotated[
        Path | None, typer.Option(metavar="TXT", help="Write a file for a bug report, with no EEG, names or secrets.")
    ] = None,
) -> None:
    """Check this computer and, with --headset or --stream, the signal. Each finding says what to do."""
    from ...devices.boards import board_id, board_numbered
    from ...devices.headsets import Headset
    from ...stream.lsl.inlet import Inlet
    from ..doctor import computer, signal
    from ..doctor.findings import CheckResult, bug_report

    if hints.headset and hints.stream:
        raise EntrowatchError("Give only one source: --stream or --headset.")
    if out and (out.suffix.lower() != ".txt" or out.is_dir()):
        raise EntrowatchError(f"--out must name a file that ends in .txt, not {out}.")
    troubles = []
    try:
        home = _home_config()
    except EntrowatchError as error:
        home = {}
        troubles.append(CheckResult("problem", "Set-up", "home.toml is faulty.", "Run setup-home again.", str(error)))
    model = hints.headset or home.get("headset")
    page_port = str(home.get("web", "")).rpartition(":")[2]
    use = computer.Use(
        folder=Path(record or home.get("record") or platformdirs.user_data_path("entrowatch", False)).absolute(),
        broker=Broker(url=home.get("broker"), listen=home.get("listen")),
        page_port=int(page_port) if page_port.isdecimal() and int(page_port) < 2**16 else None,
        headset=bool(model),
        bluetooth=bool(model and board_numbered(board_id(str(model))).family),
        stream=bool(hints.stream),
    )

    def open_source() -> Headset | Inlet:
        return Headset(hints, device.address) if hints.headset else Inlet(hints, network.lan)

    heard = signal.listen(open_source, duration) if hints.headset or hints.stream else ()
    findings = []
    for finding in chain(computer.examine(use), troubles, heard):
        findings.append(finding)
        print(printable(finding.line()), flush=True)
    if out:
        with atomic_write(out) as file:
            file.write(bug_report(findings, [device.address or ""]))
        say(f"Wrote {out}. Read it before you send it.")
    raise typer.Exit(int(any(finding.level == "problem" for finding in findings)))


def _home_config() -> dict[str, Any]:
    from ..live.home import config_path

    return read_config(config_path()) if config_path().exists() else {}
