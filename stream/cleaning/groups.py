"""Cleans all the leads, with a `Cleaner` for each group of them."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ..arrays import Final, Floats
from ..causes import USABLE, WARMING_UP, Causes
from ..measures.channel_groups import ChannelGroups
from ..measures.table import needs_band
from ..settings import Settings
from .cleaner import LAG_S, Cleaner, edge
from .neighbours import Neighbours


class GroupedCleaner:
    def __init__(self, fs: float, channels: Sequence[str], settings: Settings, groups: ChannelGroups) -> None:
        self._fs = fs
        # A reference mixes the leads. They are then cleaned as one group, and can't be compared with each other.
        self._groups = ChannelGroups(len(channels), 1) if settings.reference else groups
        self._neighbours = Neighbours(len(channels)) if channels[1:] and not settings.reference else None
        if needs_band(settings.measures):
            settings = replace(settings, measures=("sampen_band",))  # A Cleaner makes the band when asked for this.
        self._cleaners = [Cleaner(fs, channels[leads], settings) for leads in self._groups.leads]

    @property
    def second(self) -> int:
        """The number of whole seconds taken in."""
        return self._cleaners[0].second

    @property
    def received(self) -> int:
        """The number of samples taken in."""
        return self._cleaners[0].received

    def push(self, samples: Floats, causes: Causes) -> list[tuple[int, Final]]:
        """Return each second that becomes final, with its start."""

        def clean(group: int) -> list[Final]:
            leads = self._groups.leads[group]
            return list(self._cleaners[group].push(samples[leads], causes[leads]))

        ends_a_second = self.received + samples.shape[1] >= edge(self.second + 1, self._fs)
        seconds = _joined(self._groups.map(clean, in_parallel=ends_a_second), self._neighbours)
        return list(enumerate(seconds, self.second - LAG_S - len(seconds)))

    def skip(self, seconds: int) -> None:
        for cleaner in self._cleaners:
            cleaner.skip(seconds)

    def preview(self, until_s: int) -> Final:
        """Return the samples that are not final yet, up to `until_s`, cleaned as well as they can be so far."""
        by_group = self._groups.map(lambda group: self._cleaners[group].preview(until_s))
        preview = reduce(Final.followed_by, _joined(by_group, copy.deepcopy(self._neighbours)))
        # What follows an artefact, and is still too short to use, takes that artefact's cause.
        for causes in preview.causes:
            judged = np.flatnonzero(causes != WARMING_UP)
            if len(judged) and causes[judged[-1]] != USABLE:
                causes[judged[-1] :] = causes[judged[-1]]
        return preview


def _joined(by_group: list[list[Final]], neighbours: Neighbours | None) -> list[Final]:
    """Put the groups' seconds together, and compare the leads in each."""
    seconds = [Final.stacked(groups) for groups in zip(*by_group, strict=True)]
    if neighbours:
        for second in seconds:
            neighbours.clear_false_noise(second)
    return seconds
