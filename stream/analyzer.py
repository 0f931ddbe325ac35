"""The one Analyzer: samples in, readings out, the same live and offline."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike

from .arrays import Final, Floats
from .causes import GAP, MASKED, RELIABLE, RHYTHMIC, WARMING_UP, Causes
from .cleaning.cleaner import LAG_S, edge
from .cleaning.groups import GroupedCleaner
from .errors import EntrowatchError
from .measures.channel_groups import ChannelGroups
from .measures.checks import positive, whole
from .measures.kernels import cores
from .measures.multiscale import mean_curve, slopes_of
from .measures.own import OwnMeasures
from .measures.sliding import SlidingWindow, fewest_samples
from .measures.spectral import in_decibels
from .readings import ChannelReading, Multiscale, Reading
from .setting_fields import naming_arguments, refuse_unknown
from .settings import BAND_EDGES, Settings, bands_between
from .source.units import look_like_volts

_LEADS_A_THREAD = 8  # With fewer, handing work over costs more than it saves.
_CLEANING_S = 2 * LAG_S + 2  # A sample affects the cleaning of others for this long.
_BATCH_S = 16  # Groups of leads wait for each other twice in each batch.
_RATES_HZ = (20, 50_000)
_SUPPRESSION_S = 60  # Suppression is a share of this long, however short the window.


class _Hop(NamedTuple):
    seconds: float
    seq: int
    entering: slice
    """The samples that enter the window, among the final ones that are kept. With no delay, only its end counts."""
    with_mse: bool


class _Measured(NamedTuple):
    """One group's part of a reading."""

    leads: list[ChannelReading]
    powers: Floats


class Analyzer:
    """Sliding-window entropy of multichannel EEG that comes a piece at a time.

    Parameters
    ----------
    fs : float
        The sampling rate, in Hz.
    channels : sequence of str
        A name for each row of the samples.
    measures : iterable of str, optional
        What to compute. By default, everything.
    settings : Settings, optional
        The parameters of the analysis.
    threads : int, optional
        By default, one for every eight leads, as far as there are cores.
    on_cleaned : callable, optional
        Called with each second of samples as it becomes final: its start in seconds, the samples with NaN
        where they are unusable, and their cause codes.
    skip_slow : bool, optional
        Let a slow function of `extra` skip readings, and not delay them.
    on_warning : callable, optional
        Called with a sentence, once for each function of `extra` that fails. By default, `warnings.warn`.
    **changes
        Any field of `Settings`, such as `window_s` or `hop_s`.

    Examples
    --------
    >>> analyzer = Analyzer(fs=256, channels=["O1"], measures=("sampen", "pe"))
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * np.arange(40 * 256) / 256)
    >>> readings = analyzer.push(alpha + np.random.default_rng(0).normal(0, 5, alpha.shape))
    >>> readings[-1].seconds, readings[-1].channels["O1"].quality
    (37.0, 100)
    """

    def __init__(
        self,
        fs: float,
        channels: Sequence[str],
        measures: Iterable[str] | None = None,
        *,
        settings: Settings | None = None,
        threads: int | None = None,
        on_cleaned: Callable[[float, Floats, Causes], None] | None = None,
        skip_slow: bool = False,
        on_warning: Callable[[str], None] | None = None,
        **changes: Any,
    ) -> None:
        refuse_unknown(changes, Settings, ("fs", "channels", "threads"))
        if measures is not None:
            changes["measures"] = measures
        self.settings = replace(settings or Settings(), **changes)
        self.fs = positive("fs", fs)
        self.channels = (channels,) if isinstance(channels, str) else tuple(map(str, channels))
        self.rate = self.settings.resample_hz or self.fs
        """The rate of analysis."""
        size = round(self.settings.window_s * self.rate)
        if threads is None:
            threads = min(cores(), 8, max(1, len(self.channels) // _LEADS_A_THREAD))
        with naming_arguments(Settings):
            self._check(size)
            self._groups = ChannelGroups(len(self.channels), whole("threads", threads, 1))
            self._cleaner = GroupedCleaner(self.fs, self.channels, self.settings, self._groups)
        # With no delay, a window's newest samples change from hop to hop, so each window enters whole.
        sliding = self.settings if self.settings.delay_s else replace(self.settings, hop_s=self.settings.window_s)
        self._windows = [
            SlidingWindow(size, self.rate, sliding, len(self.channels[leads])) for leads in self._groups.leads
        ]
        self._size = size
        self._own = (
            OwnMeasures(self.settings, len(self.channels), self.rate, skip_slow, on_warning or warnings.warn)
            if self.settings.extra
            else None
        )
        self._hops_between_mse = max(1, round(self.settings.mse_every_s / self.settings.hop_s))
        self._on_cleaned = on_cleaned
        self._final = Final.blank((len(self.channels), 0), GAP)  # The samples that have yet to enter the windows.
        self._taken = 0  # How many came before those.
        if not self.settings.delay_s:
            self._blank_the_past(0, WARMING_UP)
        self._hops = 0
        self._seq = 0  # Fewer than the hops, after a long gap.
        self._end_s = math.inf
        self._in_gap = 0
        self._size_checked = False

    def _check(self, size: int) -> None:
        if not self.channels or len(set(self.channels)) < len(self.channels):
            raise EntrowatchError(f"channels must be one or more different names, not {list(self.channels)}.")
        if not _RATES_HZ[0] <= self.fs <= _RATES_HZ[1]:
            raise EntrowatchError(f"The rate must be from {_RATES_HZ[0]} to {_RATES_HZ[1]} Hz, not {self.fs:g} Hz.")
        s = self.settings
        needed = fewest_samples(s)
        if size < needed:
            raise EntrowatchError(
                f"--window {s.window_s:g} holds {size} samples, but these measures need {needed}."
                " Lengthen it, or lower --pe-order, --pe-lag or --sampen-m."
            )
        top_hz = bands_between(s.band_edges)["beta"][1]
        if s.band_edges != BAND_EDGES and top_hz > min(self.fs, self.rate) / 2:
            raise EntrowatchError(
                f"--band-edges reach {top_hz:g} Hz, but the signal ends at {min(self.fs, self.rate) / 2:g} Hz."
            )
        if edge(s.hop_s, self.rate) < 2:
            raise EntrowatchError(f"--hop {s.hop_s:g} is under two samples at {self.rate:g} Hz.")

    def push(self, samples: ArrayLike, mask: ArrayLike | None = None) -> list[Reading]:
        """Take more samples, and return the readings that are now due.

        Parameters
        ----------
        samples : array of shape (channels, n)
            In microvolts. A sample that is NaN, or masked in a masked array, is unusable.
        mask : array of bool, of shape (channels, n) or (n,), optional
            True for further samples that are unusable.

        Returns
        -------
        list of Reading
            One for each hop. A reading is due `settings.delay_s` after its window's end.
        """
        if self._end_s < math.inf:
            raise EntrowatchError("This Analyzer has finished. Make a new one for more samples.")
        try:
            x = np.atleast_2d(np.asarray(samples, dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise EntrowatchError(f"Samples must be an array of numbers: {error}.") from None
        if x.ndim != 2 or len(x) != len(self.channels):
            raise EntrowatchError(f"Samples must have shape ({len(self.channels)} channels, n), not {x.shape}.")
        causes = np.zeros(x.shape, np.uint8)
        if mask is not None:
            if np.shape(mask) not in (x.shape, x.shape[1:]):
                raise EntrowatchError(f"The mask has shape {np.shape(mask)}, but the samples {x.shape}.")
            causes[..., np.asarray(mask, dtype=bool)] = MASKED
        if isinstance(samples, np.ma.MaskedArray):
            causes[np.atleast_2d(np.ma.getmaskarray(samples))] = MASKED
        self._check_size(x)
        return self._push_checked(x, causes)

    def _push_checked(self, samples: Floats, causes: Causes) -> list[Reading]:
        """Take samples from a `Pipeline`, whose source has already checked their shape and unit."""
        if samples.size:
            self._in_gap = 0
        return self._take(samples, causes)

    def _samples_until_due(self) -> int:
        """Return how many samples the next reading still needs."""
        return self._due_at(self._next_reading_s()) - self._cleaner.received

    def _check_size(self, samples: Floats) -> None:
        first = samples[:, : round(10 * self.fs)]
        if self._size_checked or first.shape[1] < 8:
            return
        if not np.nan_to_num(np.diff(first), posinf=0, neginf=0).any():  # Flat samples have no size.
            return
        self._size_checked = True
        if look_like_volts(first, self.fs):
            warnings.warn("These samples look like volts, and will read as flat. Give microvolts: × 1e6.", stacklevel=3)

    def gap(self, n_samples: int) -> list[Reading]:
        """Let time pass with no samples. Once the window has emptied, there are no readings until it ends.

        Parameters
        ----------
        n_samples : int
            How many are missing.

        Returns
        -------
        list of Reading
            Those that are now due.
        """
        left = whole("n_samples", n_samples, 0)
        cleaner = self._cleaner
        readings = []
        until_empty = (self.settings.window_s + self.settings.hop_s + _CLEANING_S) * self.fs
        while left:
            seconds = int(left / self.fs) - 1  # The last second is never skipped.
            at_a_whole_second = cleaner.received == edge(cleaner.second, self.fs)
            if seconds > 0 and self._in_gap > until_empty and at_a_whole_second:
                left -= edge(cleaner.second + seconds, self.fs) - cleaner.received
                self._skip(seconds)
            n = min(left, edge(cleaner.second + 1, self.fs) - cleaner.received)
            readings += self._blank(n, GAP)
            left -= n
            self._in_gap += n
        return readings

    def finish(self) -> list[Reading]:
        """End the analysis. Nothing can be pushed after.

        Returns
        -------
        list of Reading
            Those still held back by the delay, up to the last sample.
        """
        if self._end_s < math.inf:
            return []
        self._end_s = self._cleaner.received / self.fs
        return self._blank(edge(LAG_S + 2, self.fs), WARMING_UP)

    def _skip(self, seconds: int) -> None:
        self._cleaner.skip(seconds)
        final = edge(self._cleaner.second - LAG_S, self.rate)
        self._hops = int((self._cleaner.second - self.settings.delay_s) / self.settings.hop_s)
        if self.settings.delay_s:
            self._taken = edge(self._hops * self.settings.hop_s, self.rate)
            self._final = Final.blank((len(self.channels), final - self._taken), GAP)
        else:
            self._blank_the_past(final, GAP)

    def _blank(self, n: int, cause: int) -> list[Reading]:
        shape = (len(self.channels), n)
        return self._take(np.full(shape, np.nan), np.full(shape, cause, np.uint8))

    def _take(self, samples: Floats, causes: Causes) -> list[Reading]:
        if not self.settings.delay_s:
            return self._take_without_delay(samples, causes)
        readings = []
        batch = round(_BATCH_S * self.fs)
        for start in range(0, samples.shape[1], batch):
            self._clean(samples[:, start : start + batch], causes[:, start : start + batch])
            readings += self._measure(self._hops_due())
        return readings

    def _clean(self, samples: Floats, causes: Causes) -> None:
        for start_s, final in self._cleaner.push(samples, causes):
            self._keep_final(start_s, final)

    def _keep_final(self, start_s: int, final: Final) -> None:
        if self._on_cleaned and start_s < self._end_s:
            self._on_cleaned(float(start_s), final.samples, final.causes)
        self._final = self._final.followed_by(final)

    def _hops_due(self) -> list[_Hop]:
        """Return the hops that are due, and count them as done."""
        hops = []
        start = 0
        while True:
            seconds = self._next_reading_s()
            if seconds > self._end_s + 1e-6 or self._due_at(seconds) > self._cleaner.received:
                return hops
            self._hops += 1
            stop = edge(seconds, self.rate) - self._taken
            with_mse = "mse" in self.settings.measures and self._hops % self._hops_between_mse == 0
            hops.append(_Hop(seconds, self._seq, slice(start, stop), with_mse))
            start = stop
            self._seq += 1

    def _next_reading_s(self) -> float:
        return round((self._hops + 1) * self.settings.hop_s, 6)

    def _due_at(self, seconds: float) -> int:
        return edge(seconds + self.settings.delay_s, self.fs)

    def _measure(self, hops: list[_Hop]) -> list[Reading]:
        if not hops:
            return []

        def measure(group: int) -> list[_Measured]:
            window = self._windows[group]
            measured = []
            for hop in hops:
                leads = window.slide(self._final.part((self._groups.leads[group], hop.entering)), hop.with_mse)
                measured.append(_Measured(leads, window.spectra.powers.copy()))
            return measured

        by_hop = zip(*self._groups.map(measure), strict=True)
        readings = [
            self._reading(hop, groups, self._final.samples[:, hop.entering])
            for hop, groups in zip(hops, by_hop, strict=True)
        ]
        self._drop_final(hops[-1].entering.stop)
        return readings

    def _drop_final(self, n: int) -> None:
        self._final = self._final.part(np.s_[:, n:])
        self._taken += n

    @property
    def _remembered(self) -> int:
        """How many samples a reading with no delay is made from."""
        return max(self._size, round(_SUPPRESSION_S * self.rate))

    def _blank_the_past(self, final: int, cause: int) -> None:
        self._final = Final.blank((len(self.channels), self._remembered), cause)
        self._taken = final - self._remembered

    def _take_without_delay(self, samples: Floats, causes: Causes) -> list[Reading]:
        """Clean only up to each reading's end in turn. It must not see later samples, even from the same chunk."""
        readings = []
        batch = round(_BATCH_S * self.fs)
        start = 0
        while start < samples.shape[1]:
            until_due = self._samples_until_due()
            stop = start + (until_due if 0 < until_due < batch else batch)
            self._clean(samples[:, start:stop], causes[:, start:stop])
            readings += self._measure_at_once()
            start = stop
        return readings

    def _measure_at_once(self) -> list[Reading]:
        """Measure what is due on the final samples, followed by a preview of those that are not final yet."""
        hops = self._hops_due()
        if not hops:
            return []
        known = self._final.followed_by(self._cleaner.preview(math.ceil(hops[-1].seconds)))
        readings = [self._measure_whole_window(hop, known) for hop in hops]
        self._drop_final(hops[-1].entering.stop - self._remembered)
        return readings

    def _measure_whole_window(self, hop: _Hop, known: Final) -> Reading:
        stop = hop.entering.stop
        window = slice(stop - self._size, stop)
        remembered = slice(stop - self._remembered, stop)
        newest = slice(stop - edge(self.settings.hop_s, self.rate), stop)
        whole = Final(
            samples=known.samples[:, window],
            band=known.band[:, window],
            causes=known.causes[:, remembered],
            traits=known.traits[:, remembered],
        )

        def measure(group: int) -> _Measured:
            leads = self._groups.leads[group]
            measured = self._windows[group].slide(whole.part(leads), hop.with_mse)
            rhythmic = [bool((traits & RHYTHMIC).any()) for traits in known.traits[leads, newest]]
            measured = [structs.replace(lead, rhythmic=flag) for lead, flag in zip(measured, rhythmic, strict=True)]
            return _Measured(measured, self._windows[group].spectra.powers.copy())

        return self._reading(hop, self._groups.map(measure), whole.samples)

    def _reading(self, hop: _Hop, groups: Sequence[_Measured], entering: Floats) -> Reading:
        leads = [lead for group in groups for lead in group.leads]
        if self._own:
            leads = self._own.slide(entering, hop.seconds, leads)
        trusted = [k for k, lead in enumerate(leads) if lead.quality >= RELIABLE] or list(range(len(leads)))
        powers = np.concatenate([group.powers for group in groups]).take(trusted, axis=0)
        return Reading(
            seconds=hop.seconds,
            seq=hop.seq,
            channels=dict(zip(self.channels, leads, strict=True)),
            mse=_averaged([leads[k] for k in trusted]) if hop.with_mse else None,
            spectrum=tuple(in_decibels(self._windows[0].spectra.frequencies, powers).tolist()) or None,
        )


def _averaged(leads: list[ChannelReading]) -> Multiscale:
    curve = mean_curve(np.array([lead.mse for lead in leads])).tolist()
    return Multiscale(tuple(curve), *slopes_of(curve))
