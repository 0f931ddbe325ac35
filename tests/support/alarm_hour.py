"""The alarms that sound on real EEG: in an hour of a Muse with trouble added, and in whole operations."""

import numpy as np
from entrowatch.stream.bed.alarms import AlarmBoard
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Baseline

from . import trust
from .signals import analyse

FS = 256
OFF = {"TP9": (900, 1140), "AF8": (2400, 2580)}
"""The seconds in which each of two leads is off."""
LEADS = ("TP9", "AF7", "AF8", "TP10")


def troubled_hour(recordings, seed=0):
    """Join runs of held-out wearers, and add 20 spells of muscle, 20 of movement, and two leads off."""
    rng = np.random.default_rng(seed)
    runs = [trust.wearer(path)[:4] for path in rng.permutation(trust.wearer_runs(recordings, held_out=True))[:20]]
    x = np.hstack([run - np.median(run, axis=1, keepdims=True) for run in runs])[:, : 3600 * FS]
    muscle = trust.muscle(recordings, x.shape)
    for start in rng.integers(0, 3500 * FS, 20):
        spell = np.s_[rng.random(4) < 0.6, start : start + rng.integers(5, 90) * FS]
        x[spell] += rng.uniform(10, 60) * muscle[spell]
    for start in rng.integers(0, 3500 * FS, 20):
        seconds = rng.integers(3, 40)
        knots = rng.normal(0, 200, (4, 2 * seconds + 1)) * np.hanning(2 * seconds + 1)
        x[:, start : start + seconds * FS] += [
            np.interp(np.arange(seconds * FS) * 2 / FS, range(len(k)), k) for k in knots
        ]
    start, end = OFF["TP9"]
    x[0, start * FS : end * FS] = np.resize(np.loadtxt(recordings / "noise/open-input.txt"), (end - start) * FS)
    start, end = OFF["AF8"]
    x[2, start * FS : end * FS] = -1000
    return x


def sounding(readings):
    """Return the second, the ids and the text of each alarm that sounds. Each is acknowledged at once."""
    board = AlarmBoard(Limits(), hop_s=1)
    found = []
    for reading in readings:
        board.judge(reading, Baseline(None, {}))
        news = [one.data for one in board.episodes.news() if one.code == "alarm-raised"]
        waiting = {alarm.id for alarm in board.episodes.message.alarms if alarm.sounds and not alarm.acknowledged}
        found += [(reading.seconds, data["ids"], data["line"]) for data in news if waiting & set(data["ids"])]
        if waiting:
            assert news, "An alarm sounds with no event."
            board.episodes.acknowledge(None)
    return found


def in_the_hour(recordings, seed=0):
    """Return the alarms for the two leads that were taken off, and the others."""
    alarms = sounding(analyse(troubled_hour(recordings, seed), FS, channels=LEADS, measures=["pe"]).readings)
    true = [
        alarm
        for alarm in alarms
        if any(start < alarm[0] < end and f"lead-off:{lead}" in alarm[1] for lead, (start, end) in OFF.items())
    ]
    return true, [alarm for alarm in alarms if alarm not in true]
