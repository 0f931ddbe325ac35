"""Three made-up families, who record for 90 nights through a real bed, with failed nights and an upgrade halfway."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
from entrowatch.stream import Settings
from entrowatch.stream.bed.setup import Setup
from entrowatch.stream.messages import AddMark
from scipy.signal import butter, sosfilt

from . import courses
from .beds import Clock, fed_bed

FS = 100
NIGHTS = 90
UPGRADE = 45
NEW_DOSE = 60
FIRST = date(2026, 1, 5)
TODAY = Settings(hop_s=10, detrend="none", measures=("sampen_band", "bands"), resample_hz=None)
PHASE = "<i>donepezil</i> 10 mg"
TRUTHS = {
    "unchanged": np.ones(NIGHTS),
    "step": courses.step(-30, NEW_DOSE, NIGHTS),
    "decline": courses.slide(-40, 20, NIGHTS - 20),
}
"""Of the cutoff of each night's made-up EEG, which band SampEn follows by about two thirds."""


def night_of(day):
    return FIRST + timedelta(day)


def eeg(rng, cutoff, seconds):
    x = sosfilt(butter(2, 9 * cutoff, fs=FS, output="sos"), rng.normal(size=seconds * FS))
    return 20 * x[None] / x.std()


class Family(ExitStack):
    """`heard` is all that the bed has published. It starts with the settings of the release before."""

    def __init__(self, folder, truth, publisher=None, seconds=100, seed=0):
        super().__init__()
        self.folder, self._publisher, self._seconds = folder, publisher, seconds
        self._rng = np.random.default_rng(seed)
        self._cutoffs = {day: value / 0.8 for day, value in courses.daily(self._rng, TRUTHS[truth]).items()}
        self._clock = Clock(self._bedtime(0))
        self._earlier = []
        self.feed = None
        self.restart(replace(TODAY, transient_factor=None))

    @property
    def heard(self):
        return self._earlier + self.feed.heard

    @staticmethod
    def _bedtime(day):
        return datetime.combine(night_of(day), datetime.min.time()).replace(hour=23).timestamp()

    def restart(self, settings=TODAY):
        self.close()
        self._earlier += self.feed.heard if self.feed else []
        more = {"settings": settings, "publisher": self._publisher, "clock": self._clock, "setup": Setup(home=True)}
        bed = fed_bed(self.folder, ["AF7"], FS, self._clock.unix_s, **more)
        self.feed = self.enter_context(bed)

    def live(self, days):
        """Record these nights, and look at the days each morning. A tenth of the nights fail."""
        feed = self.feed
        for day in days:
            feed.wait(self._bedtime(day) - self._clock.unix_s, step_s=86400)
            cutoff = self._cutoffs.get(courses.FIRST + timedelta(day))
            if cutoff:
                feed.push(eeg(self._rng, cutoff, self._seconds), self._bedtime(day) - feed.stamp, size=600 * FS)
            feed.lose()
            feed.send(AddMark(PHASE, role="phase") if day == NEW_DOSE else AddMark("Dose"))
            if day % 30 == 10:
                feed.send(AddMark("MMSE", role="score", value=25 - day // 30))
            feed.wait(9 * 3600, step_s=86400)
            feed.days()
