"""What each second does to the leads, in order: notch, judging, resampling, detrend and band."""

from typing import NamedTuple

import numpy as np

from ..arrays import Final, Floats
from ..causes import INTERFERENCE, MUSCLE, NOISE, POP, RHYTHMIC, STEADY_MUSCLE, USABLE, Causes, Traits
from ..settings import Settings
from .artefacts import ArtefactFinder
from .band import StreamedBand
from .contact import LOWEST_RATE_HZ, ContactJudge
from .detrend import StreamedDetrend
from .faults import note_measured
from .notch import Notch
from .quiet import QuietJudge
from .resample import Resampler
from .suppression import mark_suppression

_SLOW_TRAITS = NOISE | INTERFERENCE | STEADY_MUSCLE | RHYTHMIC  # It takes whole seconds to find these.


class Places(NamedTuple):
    """Where things lie in this second's context."""

    fresh: int
    """The raw samples that have just come."""
    lacking: int
    """Those of them that are blanks, in the place of samples yet to come. Only a preview has any."""
    unsettled: int
    """The raw samples that are not final yet."""
    final_raw: slice
    """The raw samples of the second that now becomes final."""
    n_resampled: int
    first_raw_position: float
    """Of the first resampled sample."""
    final_start: int
    """Of the second that now becomes final. This and the next two count resampled samples."""
    final_stop: int
    next_stop: int
    """Of the second after it."""


class Stages:
    def __init__(self, leads: int, fs: float, context_size: int, settings: Settings) -> None:
        rate = settings.resample_hz or fs
        factor = settings.artefact_factor
        self._fs = fs
        self._keeps_mains = settings.mains == "off"
        self._notch = Notch(fs, settings.mains, context_size)
        judges_contact = factor and fs >= LOWEST_RATE_HZ
        self._contact = ContactJudge(leads, fs, settings.muscle_uv) if judges_contact else None
        self._quiet = QuietJudge(leads, fs, finds_noise=bool(judges_contact))
        self._artefacts = ArtefactFinder(leads, fs, settings, factor) if factor else None
        self._resample = Resampler(fs, rate)
        self._detrend = StreamedDetrend(settings, rate)
        wants_band = "sampen_band" in settings.measures
        self._band = StreamedBand(leads, rate, settings.band_hz, recorded_hz=fs) if wants_band else None

    def clean(self, raw: Floats, causes: Causes, traits: Traits, places: Places) -> Final:
        """The second that becomes final. What is found is marked in `causes` and `traits`."""
        start = places.final_start
        stop = places.final_stop
        notched = self._notch_and_judge(raw, causes, traits, places)
        x, carried = self._resample(notched, causes, places.first_raw_position, places.n_resampled)
        self._detrend.push(x, start, stop, places.next_stop)
        samples = x[:, start:stop].copy()
        return Final(
            samples=samples,
            band=self._band.push(x, start, stop) if self._band else samples * np.nan,
            causes=carried[:, start:stop].copy(),
            traits=self._resample.nearest(traits, places.first_raw_position, start, stop),
        )

    def _notch_and_judge(self, raw: Floats, causes: Causes, traits: Traits, places: Places) -> Floats:
        """The signal is judged without mains even with the notch off, or mains would hide all else."""
        note_measured(causes, traits, places.fresh)
        notched = self._notch(raw, causes)
        mark_suppression(notched, traits, self._fs)
        if places.lacking:
            changed = self._judge_part_of_a_second(raw, notched, causes, traits, places)
        else:
            if self._contact:
                self._contact.mark(raw, notched, traits, places.unsettled)
            changed = self._artefacts.mark(raw, notched, causes, traits) if self._artefacts else []
        self._quiet.mark(notched, causes, traits, places.fresh, places.final_raw)
        if self._keeps_mains:
            return raw
        if changed:
            notched[changed] = self._notch(raw[changed], causes[changed])
        return notched

    def _judge_part_of_a_second(
        self, raw: Floats, notched: Floats, causes: Causes, traits: Traits, places: Places
    ) -> list[int]:
        """Mark artefacts, and let the last whole second's slow traits hold. Return the leads whose causes changed."""
        last_judged = -places.fresh - int(0.5 * self._fs) - 1  # Muscle is known only so far.
        slow = traits[:, [last_judged]] & np.uint8(_SLOW_TRAITS)
        traits[:, last_judged:] |= slow
        if not self._artefacts or places.lacking == places.fresh:
            return []
        changed = self._artefacts.mark(raw, notched, causes, traits)
        causes[(slow & RHYTHMIC != 0) & (causes >= POP) & (causes <= MUSCLE)] = USABLE
        return changed
