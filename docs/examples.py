"""Draws the pictures of "Reading the number", and prints its typical values: python docs/examples.py RECORDINGS"""

import sys
from pathlib import Path

import entrowatch
import numpy as np
import pandas as pd
from entrowatch.devices.files import open_file
from entrowatch.stream.source.hints import Hints
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import resample_poly

RECORDINGS = Path(sys.argv[1])
MEASURES = ("sampen_band", "sampen", "pe")
COLOURS = {"sampen_band": "#0072b2", "sampen": "#999999"}
LABELS = {"sampen_band": "Band SampEn", "sampen": "SampEn"}


def analysed(source: object, **options: object) -> pd.DataFrame:
    return entrowatch.analyze(source, measures=MEASURES, **options)


def draw(name: str, title: str, table: pd.DataFrame, shaded: dict[str, np.ndarray]) -> None:
    """Unreliable values are dotted, and those that the window would not show are left out."""
    figure = Figure((8, 2.5), layout="constrained")
    axes = figure.subplots()
    minutes = table.seconds / 60
    meaningful = ~table.reason.isin(["no EEG", "suppression"])
    for measure, colour in reversed(COLOURS.items()):
        axes.plot(minutes, table[measure].where(table.quality >= 50), color=colour, label=LABELS[measure])
        axes.plot(minutes, table[measure].where(meaningful), ":", color=colour, linewidth=1)
    shade(axes, minutes, shaded)
    axes.set(xlabel="Minutes", xlim=(0, minutes.max()), ylim=(0, None))
    axes.set_title(title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False, reverse=True)
    figure.savefig(Path(__file__).with_name("images") / f"number-{name}.png", dpi=110)


def shade(axes: Axes, minutes: pd.Series, shaded: dict[str, np.ndarray]) -> None:
    for (label, where), colour in zip(shaded.items(), ("#f6e3b4", "#cfe8dc"), strict=False):
        across = axes.get_xaxis_transform()
        axes.fill_between(minutes, 0, 1, where=where, color=colour, linewidth=0, label=label, transform=across)


def typical(name: str, table: pd.DataFrame) -> None:
    reliable = table[table.quality >= 50]
    cells = ("{1:.2f} ({0:.2f}–{2:.2f})".format(*reliable[measure].quantile([0.1, 0.5, 0.9])) for measure in MEASURES)
    print(f"| {name} | {' | '.join(cells)} |")


def sleep() -> None:
    table = analysed(RECORDINGS / "sleep/single-lead-100hz.csv", fs=100)
    starts, stages = np.loadtxt(RECORDINGS / "sleep/stages.csv", delimiter=",", skiprows=1).T
    stage = stages[np.searchsorted(starts, table.seconds, "right") - 1]
    draw("sleep", "Sleep", table, {"Deep sleep": stage == 1, "REM sleep": stage == 4})
    typical("REM", table[stage == 4])
    typical("Deep sleep", table[stage == 1])


def anaesthesia() -> None:
    indices = pd.read_csv(RECORDINGS / "surgery/bis.csv").to_numpy()
    tables = []
    for case in range(1, 24, 2):
        table = analysed(RECORDINGS / f"surgery/case{case:02}.edf", hop_s=5)
        _, seconds, bis = indices[indices[:, 0] == case].T
        tables.append(table.assign(bis=np.interp(table.seconds, seconds, bis)))
    draw("anaesthesia", "An operation", tables[0], {"BIS 60 or less": tables[0].bis <= 60})
    every = pd.concat(tables)
    typical("Before anaesthesia", every[(every.bis >= 80) & (every.seconds < 1200)])
    typical("Anaesthetised", every[every.bis <= 60])


def muscle_and_a_lead_off() -> None:
    recording = open_file(RECORDINGS / "clinical/rest-19ch.edf", Hints(channels=("O1",)))
    rest = np.hstack([chunk.samples[0] for chunk in recording.chunks()])
    rest = resample_poly(rest, 256, 500)[: 180 * 256]
    seconds = np.arange(len(rest)) / 256
    meanwhile = (seconds >= 60) & (seconds < 110)
    muscle = np.resize(np.loadtxt(RECORDINGS / "noise/muscle.txt"), len(rest))
    open_input = np.resize(np.loadtxt(RECORDINGS / "noise/open-input.txt"), len(rest))
    table = analysed(rest + 3 * muscle * meanwhile, fs=256)
    draw("muscle", "At rest, with muscle added", table, {"Muscle, 3 µV": table.seconds.between(60, 110)})
    table = analysed(np.where(meanwhile, open_input, rest), fs=256)
    draw("lead-off", "At rest, with a lead off", table, {"An open input": table.seconds.between(60, 110)})


if __name__ == "__main__":
    typical("Clinical", analysed(RECORDINGS / "clinical/rest-19ch.edf"))
    typical("Muse", pd.concat(map(analysed, sorted(RECORDINGS.glob("days/*.edf")))))
    typical("Cyton", analysed(RECORDINGS / "openbci/gui-v6.txt"))
    sleep()
    anaesthesia()
    muscle_and_a_lead_off()
