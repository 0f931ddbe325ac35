"""The stages that each second goes through: notch, judging, resampling, detrend and band."""

from typing import NamedTuple

import numpy as np

from ..arrays import Final, Floats
from ..causes import INTERFERENCE, MUSCLE, NOISE, POP, RHYTHMIC, STEADY_MUSCLE, USABLE, Causes, Traits
from ..measures.band import StreamedBand
from ..settings import Settings
from .artefacts import ArtefactFinder
from .contact import LOWEST_RATE_HZ, ContactJudge
from .detrend import StreamedDetrend
from .faults import note_measured
from .notch import Notch
from .quiet import QuietJudge
from .resample import Resampler
from .suppression import mark_suppression

_SLOW_TRAITS = NOISE | INTERFERENCE | STEADY_MUSCLE | RHYTHMIC  # It takes whole seconds to find these.


class ContextIndices(NamedTuple):
    """Indices into the context, which is the last few seconds of samples."""

    fresh: int
    """How many raw samples have just come."""
    lacking: int
    """How many of those are blanks for samples yet to come. Only a preview has any."""
    unsettled: int
    """How many raw samples are not final yet."""
    final_raw: slice
    """The raw samples of the second that now becomes final."""
    n_resampled: int
    first_raw_position: float
    """Where the first resampled sample lies among the raw ones."""
    final_start: int
    """The start of the second that now becomes final. This and the next two count resampled samples."""
    final_stop: int
    next_stop: int
    """The end of the second after that."""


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

    def clean(self, raw: Floats, causes: Causes, traits: Traits, indices: ContextIndices) -> Final:
        """Return the second that becomes final, and mark what is found in `causes` and `traits`."""
        start = indices.final_start
        stop = indices.final_stop
        notched = self._notch_and_judge(raw, causes, traits, indices)
        x, carried = self._resample(notched, causes, indices.first_raw_position, indices.n_resampled)
        self._detrend.push(x, start, stop, indices.next_stop)
        samples = x[:, start:stop].copy()
        return Final(
            samples=samples,
            band=self._band.push(x, start, stop) if self._band else samples * np.nan,
            causes=carried[:, start:stop].copy(),
            traits=self._resample.nearest(traits, indices.first_raw_position, start, stop),
        )

    def _notch_and_judge(self, raw: Floats, causes: Causes, traits: Traits, indices: ContextIndices) -> Floats:
        """Judge the signal, and return it notched. Judging always needs the notch, or mains would hide all else."""
        note_measured(causes, traits, indices.fresh)
        notched = self._notch(raw, causes)
        mark_suppression(notched, traits, self._fs)
        if indices.lacking:
            changed = self._judge_part_of_a_second(raw, notched, causes, traits, indices)
        else:
            if self._contact:
                self._contact.mark(raw, notched, traits, indices.unsettled)
            changed = self._artefacts.mark(raw, notched, causes, traits) if self._artefacts else []
        self._quiet.mark(notched, causes, traits, indices.fresh, indices.final_raw)
        if self._keeps_mains:
            return raw
        if changed:
            notched[changed] = self._notch(raw[changed], causes[changed])
        return notched

    def _judge_part_of_a_second(
        self, raw: Floats, notched: Floats, causes: Causes, traits: Traits, indices: ContextIndices
    ) -> list[int]:
        """Mark artefacts, and let the last whole second's slow traits hold. Return the leads whose causes changed."""
        last_judged = -indices.fresh - int(0.5 * self._fs) - 1  # Muscle is known only so far.
        slow = traits[:, [last_judged]] & np.uint8(_SLOW_TRAITS)
        traits[:, last_judged:] |= slow
        if not self._artefacts or indices.lacking == indices.fresh:
            return []
        changed = self._artefacts.mark(raw, notched, causes, traits)
        causes[(slow & RHYTHMIC != 0) & (causes >= POP) & (causes <= MUSCLE)] = USABLE
        return changed
