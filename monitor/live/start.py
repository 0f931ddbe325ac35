"""The start screen, in a process of its own, so that the monitor's process never loads Qt."""

import json
import subprocess
import sys

from .. import window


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
    print(json.dumps(window.ask_what_to_start(streams, headsets, json.load(sys.stdin), headsets_to_offer)))


if __name__ == "__main__":
    _serve()
