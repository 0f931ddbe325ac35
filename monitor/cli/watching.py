"""The commands that run or follow a bed. Each imports what it needs, so that `--help` is quick."""

import os
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.bed.limits import Limits
from ...stream.bed.setup import Setup
from ...stream.errors import EntrowatchError
from ...stream.mqtt.address import Broker
from ...stream.settings import Settings
from ...stream.source.hints import Hints
from ..output.console import say
from .flags import with_settings
from .groups import BedName, Device, Display, Lifetime, Network, Notify, Outputs, Pace, Web
from .home import with_home_password
from .running import Monitor, serving

if TYPE_CHECKING:
    from ..live.screen import Screen

_DEMO_HEAD_START_S = 60.0


@with_settings(bed="bed-1")
def watch(
    named: BedName,
    display: Display,
    lifetime: Lifetime,
    outputs: Outputs,
    hints: Hints,
    device: Device,
    network: Network,
    pace: Pace,
    broker: Broker,
    settings: Settings,
    limits: Limits,
    web: Web,
    notify: Notify,
    setup: Setup,
    file: Annotated[
        Path | None, typer.Argument(metavar="FILE", help="An EEG file. Default: the EEG stream on LSL.")
    ] = None,
) -> None:
    """Monitor EEG live, from a headset, an LSL stream or a file, and record it."""
    if hints.headset and hints.stream and not file:
        raise EntrowatchError("Give only one source: a file, --stream or --headset.")
    if not file and pace != Pace():
        raise EntrowatchError("--speed and --loop are for a file. A live source sets its own pace.")
    if file:
        from ...devices.files import open_file
        from ...devices.playback import Playback

        if outputs.record and file.resolve() == Path(outputs.record).resolve():
            raise EntrowatchError(f"{file} can't be recorded into itself. Choose another folder for --record.")
        source = Playback(open_file(file, hints), pace.factor, pace.loop)
    elif hints.headset:
        from ...devices.headsets import Headset

        source = Headset(hints, device.address, bed=named.name)
    else:
        from ...stream.lsl.inlet import Inlet

        source = Inlet(hints, network.lan)
    monitor = Monitor(
        screen=_screen(display),
        lifetime=lifetime,
        outputs=outputs,
        broker=broker,
        settings=settings,
        limits=limits,
        web=web,
        notify=notify,
        setup=setup,
        lan=network.lan,
    )
    monitor.run({named.name: source}, can_wait=bool(file))


@with_settings("loop", bed="demo", baseline_s=25.0, sampen_band_change=20.0, alarm_after_s=10.0)
def demo(
    named: BedName,
    display: Display,
    lifetime: Lifetime,
    outputs: Outputs,
    pace: Pace,
    broker: Broker,
    settings: Settings,
    limits: Limits,
    web: Web,
    beds: Annotated[int, typer.Option(min=1, max=40, metavar="N", help="More than one shows the ward.")] = 1,
    leads: Annotated[int, typer.Option(metavar="N", help="Electrodes on each head: 1, 4, 19 or 64.")] = 4,
) -> None:
    """Try the monitor on simulated EEG. It needs no headset."""
    from ...devices.outlet import offer
    from ...devices.playback import Playback
    from ...devices.simulator import DEMO_SPELLS, montage, simulate
    from ...stream.lsl.inlet import Inlet
    from ...stream.recording.archive import refuse_to_mix

    if beds > 1 and outputs.record:
        raise EntrowatchError("--record takes one bed. Leave out --beds.")
    if outputs.record:
        refuse_to_mix(Path(outputs.record), "simulated")
    if pace.factor > 100:
        raise EntrowatchError(f"--speed can be at most 100 in the demo, not {pace.speed}.")
    names = [named.name] if beds == 1 else [f"{named.name}-{k + 1}" for k in range(beds)]
    sources = {}
    outlets = []
    compiling = threading.Event()
    for k, name in enumerate(names):
        stream = f"Simulated EEG {os.getpid()}-{k + 1}"
        head_start_s = _DEMO_HEAD_START_S + 17 * (k % 6)
        story = simulate(montage(leads), seed=k, spells=DEMO_SPELLS)
        story = replace(story, waits=lambda seconds, first=head_start_s: seconds >= first and compiling.is_set())
        signal = Playback(story, pace.factor, head_start_s=head_start_s)
        outlets.append(partial(offer, signal, stream, say=lambda _: None))
        sources[name] = Inlet(Hints(stream=stream), look_s=0.15 * beds)
    monitor = Monitor(
        screen=_screen(display),
        lifetime=lifetime,
        outputs=outputs,
        broker=broker,
        settings=settings,
        limits=limits,
        web=web,
        other_jobs=outlets,
        remembers=False,
        compiling=compiling,
    )
    monitor.run(sources)


@with_settings()
def view(
    named: BedName,
    display: Display,
    lifetime: Lifetime,
    broker: Broker,
    web: Web,
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="A recording folder, to look through instead.")
    ] = None,
) -> None:
    """Open a window on a bed that is running, on a whole ward, or on a recording folder."""
    if folder is None:
        broker = with_home_password(broker)
        screen = _screen(display)
        screen.watch_others(broker, named.bed, lifetime.duration_s, beside=serving(web, broker, named.bed))
        return
    from ...stream.bed.reopened import Reopened
    from ...stream.mqtt.broker import EmbeddedBroker, own_broker

    recording = Reopened(folder)
    screen = _screen(display)
    if not (screen.windowed or web.address):
        raise EntrowatchError("A recording is looked through in the window. Without one, use `report` or `export`.")
    broker = own_broker()
    with EmbeddedBroker(broker), serving(web, broker, "Recording"), screen.opened(broker, "Recording"):
        screen.show([partial(recording.serve, broker, "Recording")], lifetime.duration_s)


@with_settings()
def mark(
    text: Annotated[str, typer.Argument(metavar="TEXT", help='Such as "donepezil 5 mg".')],
    named: BedName,
    broker: Broker,
) -> None:
    """Note an event, such as a dose, on a bed's timeline."""
    from ..live.marking import add_mark

    say(add_mark(with_home_password(broker), named.bed, text))


@with_settings()
def retire(bed: Annotated[str, typer.Argument(metavar="BED", help="Its name in topics.")], broker: Broker) -> None:
    """Remove a bed that has left from the broker, with its alarms. Its recording stays."""
    from ...stream.mqtt import names

    names.retire(with_home_password(broker), bed)
    say(f"Retired {bed}.")


def _screen(display: Display) -> "Screen":
    from ..live.screen import Screen

    return Screen(not display.headless, Path(display.screenshot) if display.screenshot else None)
