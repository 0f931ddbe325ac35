"""Whether a change between days is seen, and none where there is none; and how well sleep is staged."""

import numpy as np
from entrowatch.devices.files import open_file
from entrowatch.monitor.output.progress import Progress
from entrowatch.monitor.report.auto_stages import staged
from entrowatch.monitor.report.clock import Clock
from entrowatch.monitor.report.from_file import from_file
from entrowatch.stream import Settings
from entrowatch.stream.days.usual import Comparison
from entrowatch.stream.messages import LeadSummary, Period
from entrowatch.stream.source.hints import Hints
from scipy import signal

from . import trust
from .signals import sleep


def _day(date, x, fs):
    result = trust.measured(x, fs)
    leads = {}
    for k in range(len(x)):
        values = {measure: trust.reliable(result, measure)[k] for measure in trust.ENTROPIES}
        if (usable_s := np.isfinite(values["pe"]).sum()) >= 20:
            leads[str(k)] = LeadSummary(usable_s, {measure: np.nanmedian(one) for measure, one in values.items()})
    return Period(date, "visit", 0, 0, 0, 0, {}, leads)


def from_day_to_day(recordings):
    """By measure: the share outside the usual range, unchanged and with slowing; and the smallest fall seen.

    There are so few days that each is held against all the others, as if it were the last.
    """
    pairs = {"person1": [], "person2": []}
    for seed, path in enumerate(sorted(recordings.glob("days/*.edf"))):
        x, fs = trust.read(path)
        slow = signal.sosfilt(signal.butter(4, (2, 6), "bandpass", fs=fs, output="sos"), trust.white(x.shape, seed))
        slowed = x + 15 * slow / slow.std(axis=1, keepdims=True)
        pairs[path.name[:7]].append((_day(path.name, x, fs), _day(path.name, slowed, fs)))
    figures = {}
    for measure in trust.ENTROPIES:
        found = [
            [
                Comparison([*(other[0] for other in days if other is not pair), pair[k]]).judge(pair[k], measure, lead)
                for days in pairs.values()
                for pair in days
                for lead in pair[k].leads
            ]
            for k in (0, 1)
        ]
        same, slowed = ([one for one in each if one.side] for each in found)
        outside = [np.mean([one.side != "within" for one in each]) for each in (same, slowed)]
        figures[measure] = (*outside, np.median([1 - np.sqrt(one.low / one.high) for one in same]), len(same))
    return figures


def staging_agreement(recordings):
    """The share of the scored 30 s epochs that agree, Cohen's kappa, and their number."""
    from sklearn.metrics import cohen_kappa_score

    file = open_file(recordings / "sleep/single-lead-100hz.csv", Hints(fs=100))
    with Progress() as progress:
        settings = Settings(hop_s=10, detrend="none", measures=("pe",))
        hypnogram = staged(from_file(file, settings, Clock(None), progress))
    scored = sleep(recordings)[1][15::30]
    middles = 15.0 + 30 * np.arange(len(scored))
    found = hypnogram.stage_of(middles, middles)
    both = (found >= 0) & (scored >= 1) & (scored <= 5)
    return np.mean(found[both] == 5 - scored[both]), cohen_kappa_score(found[both], 5 - scored[both]), both.sum()
