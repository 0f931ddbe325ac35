"""The start screen, in a process of its own, so that the monitor's process never loads Qt."""

import json
import subprocess
import sys
from collections.abc import Generator
from contextlib import closing

from ...stream.source.hints import Hints
from .. import window
from ..client import words
from ..client.fitting import Fit, fit_by_resistance


def choose(problem: str = "") -> list[str]:
    """Return the arguments of the command that the user chose, if any. `problem` is why the last choice failed."""
    command = [sys.executable, "-P", "-m", __name__]
    screen = subprocess.run(command, input=json.dumps(problem), stdout=subprocess.PIPE, text=True)
    return json.loads(screen.stdout.splitlines()[-1]) if screen.returncode == 0 else []


def headsets_to_offer() -> dict[tuple[str, ...], str]:
    """Return the label of each headset in range, by the flags that select it."""
    from ...devices.bluetooth import headsets_in_range

    found = headsets_in_range()
    return {(f"--headset={one.board.name}", f"--address={one.address}"): one.describe() for one in found if one.board}


def resistance_fitting(flags: tuple[str, ...]) -> Generator[Fit, None, None] | None:
    """Return the changing fit of the source that these flags select, or None if it can't measure resistance."""
    given = dict(flag.split("=", 1) for flag in flags)

    def fits() -> Generator[Fit, None, None]:
        from ...devices.headsets import Headset

        headset = Headset(Hints(headset="ganglion"), given.get("--address"))
        with closing(headset.resistances()) as measurements:
            for kilohms in measurements:
                yield fit_by_resistance(kilohms, words.plain(headset.waiting_for))

    return fits() if given.get("--headset") == "ganglion" else None


def _serve() -> None:
    from ...devices.boards import BOARDS, PLAYBACK
    from ...stream.lsl.discovery import list_streams

    def streams() -> dict[str, str]:
        """Return the label of each EEG stream in sight, by its value for `--stream`."""
        found = [stream for stream in list_streams() if stream.is_eeg]
        names = [stream.name for stream in found]
        return {
            stream.uid if names.count(stream.name) > 1 else stream.name: (
                f"{stream.name}  ·  {stream.channel_count} channels, {stream.fs:g} Hz  ·  {stream.source_id}"
            )
            for stream in found
        }

    headsets = [board.name for board in BOARDS if board.id != PLAYBACK]
    problem = json.load(sys.stdin)
    print(json.dumps(window.ask_what_to_start(streams, headsets, problem, headsets_to_offer, resistance_fitting)))


if __name__ == "__main__":
    _serve()
