"""The commands that offer or list LSL streams."""

import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import EntrowatchError
from ...stream.source.hints import Hints
from ..output.console import printable, say
from .flags import with_settings
from .groups import Device, Lifetime, Network, Pace

if TYPE_CHECKING:
    from ...stream.source import Source

Name = Annotated[str | None, typer.Option(metavar="TEXT", help="The stream's name.")]


@with_settings("markers")
def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An EEG file.")],
    pace: Pace,
    hints: Hints,
    network: Network,
    lifetime: Lifetime,
    name: Name = None,
) -> None:
    """Offer an EEG file as a Lab Streaming Layer (LSL) stream, once someone listens."""
    from ...devices.files import open_file
    from ...devices.playback import Playback

    if pace.factor > 1000:
        raise EntrowatchError(f"--speed can be at most 1000 over LSL, not {pace.speed}. Use `watch FILE` to go faster.")
    _offer(Playback(open_file(file, hints), pace.factor, pace.loop), name or file.stem, network, lifetime, True)


@with_settings("stream", "markers", "headset")
def headset(
    board: Annotated[str, typer.Argument(metavar="BOARD", help="Such as muse-2, cyton or synthetic.")],
    hints: Hints,
    device: Device,
    network: Network,
    lifetime: Lifetime,
    name: Name = None,
) -> None:
    """Offer a headset as an LSL stream, for several programs at once."""
    from dataclasses import replace

    from ...devices.headsets import Headset

    _offer(Headset(replace(hints, headset=board), device.address), name or board, network, lifetime, False)


def _offer(source: "Source", name: str, network: Network, lifetime: Lifetime, wait: bool) -> None:
    from ...devices.outlet import offer
    from ..live.screen import running

    job = partial(offer, source, name, lan=network.lan, wait_for_consumer=wait, say=say)
    with running([job], lifetime.duration_s) as over:
        while not over():
            time.sleep(0.05)


@with_settings()
def streams(network: Network) -> None:
    """List the LSL streams in sight."""
    from ...stream.lsl.inlet import list_streams

    found = list_streams(network.lan)
    if not found:
        say(
            "No LSL stream is in sight."
            + (" Only this machine was searched; --lan searches the network." if not network.lan else "")
        )
        return
    rows = [("Name", "Type", "Hz", "Channels", "Source id", "Host", "EEG")]
    rows += [
        (
            s.name,
            s.type,
            f"{s.fs:g}" if s.fs else "-",
            str(s.channel_count),
            s.source_id,
            s.host,
            "yes" if s.is_eeg else "no",
        )
        for s in found
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(printable("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))).rstrip())
