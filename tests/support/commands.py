"""The real `entrowatch` command, in a process of its own."""

import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio

from .signals import eeg_like

PROGRAM = Path(sys.executable).with_name("entrowatch")
ROOT = Path(__file__).parents[2]


class Command:
    """A context manager: whatever still runs at its end is killed. No command may end in a traceback."""

    def __init__(self, *arguments, **environment):
        self._out, self._err = tempfile.TemporaryFile(), tempfile.TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [PROGRAM, *map(str, arguments)], stdout=self._out, stderr=self._err, env=os.environ | environment
        )

    @property
    def out(self):
        return os.pread(self._out.fileno(), 2**26, 0).decode()

    @property
    def err(self):
        return os.pread(self._err.fileno(), 2**26, 0).decode()

    def wait(self, signal=None):
        """The exit code."""
        if signal:
            self.process.send_signal(signal)
        code = self.process.wait(150)
        assert "Traceback" not in self.err, self.err
        return code

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.process.kill()
        self.process.wait()
        if failure:
            print(self.err)
        self._out.close()
        self._err.close()


def finish(*arguments, **environment):
    """The exit code, stdout and stderr."""
    with Command(*arguments, **environment) as command:
        return command.wait(), command.out, command.err


def analyzed(path, folder, *flags):
    """The SampEn, PE and quality that `analyze` gives, as `values` does."""
    code, _, err = finish("analyze", path, "--out", folder / "analyzed.csv", *flags)
    assert code == 0, err
    with (folder / "analyzed.csv").open(encoding="utf-8-sig") as table:
        return [
            (
                float(row["seconds"]),
                row["channel"],
                *(float(row[k]) if row[k] else None for k in ("sampen", "pe", "quality")),
            )
            for row in csv.DictReader(table)
        ]


def values(readings):
    return [
        (r["seconds"], name, c["sampen"], c["pe"], c["quality"]) for r in readings for name, c in r["channels"].items()
    ]


def made_up_edf(folder, seconds=40, names=("O1", "O2"), name="made-up.edf"):
    signals = [
        edfio.EdfSignal(x, 256, label=label, physical_dimension="uV")
        for label, x in zip(names, eeg_like(seconds, channels=len(names)), strict=True)
    ]
    edfio.Edf(signals).write(folder / name)
    return folder / name
