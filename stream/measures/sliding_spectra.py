"""The Welch spectra of sliding windows. A segment is transformed once, and kept while a window holds it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats
from ..readings import BAND_FIELDS
from .buffers import has_nan
from .detrenders import BRIDGED_S, bridge
from .kernels import empty, kernel
from .spectral import (
    band_values,
    entropy_of_spectrum,
    fast_share,
    frequencies_of,
    hann,
    spectral_edge,
    taper_segment,
    to_density,
)

FIELDS = ("fast_share", "sef95", "spectral_entropy", *BAND_FIELDS)
_FIELDS = len(FIELDS)
_SEGMENT_S = 2.0
Positions = NDArray[np.int64]


class SlidingSpectra:
    """The spectrum of each lead's window. It equals what `power_spectrum` gives for that window."""

    def __init__(self, leads: int, size: int, rate: float, bands_hz: Mapping[str, tuple[float, float]]) -> None:
        self._edges_hz = np.array(list(bands_hz.values()), np.float64)
        self._size = size
        self._rate = rate
        segment = max(2, round(min(_SEGMENT_S, size / rate) * rate))
        slots = (size - segment) // (segment - segment // 2) + 1
        self._taper = hann(segment)
        self.frequencies = frequencies_of(segment, rate)
        self.powers = np.full((leads, len(self.frequencies)), np.nan)
        """The power per Hz in each lead's latest window."""
        self._position = 0  # Of the windows' first sample.
        self._kept = np.empty((leads, slots, len(self.frequencies)))  # Squared transforms, in a ring.
        self._starts = np.full((leads, slots), -1, np.int64)  # Of the segment in each slot; -1 if it is unusable.
        self._new = np.empty((leads * slots, segment))
        self._new_slots = np.empty((leads * slots, 2), np.int64)

    def slide(self, samples: Floats, hop: int, wanted: Flags) -> Floats:
        """Return a row of `FIELDS` for each lead, or NaN unless it is `wanted`. Its window ends its row of samples."""
        self._position += hop
        count = _taper_what_is_new(
            samples,
            self._size,
            wanted,
            self._position,
            int(BRIDGED_S * self._rate),
            self._taper,
            self._starts,
            self._new,
            self._new_slots,
        )
        transforms = np.fft.rfft(self._new[:count])
        _average(transforms, self._new_slots, self._kept, self._starts, len(self._taper), self._rate, self.powers)
        return _describe(self.frequencies, self.powers, self._edges_hz)


@kernel
def _taper_what_is_new(
    samples: Floats,
    size: int,
    wanted: Flags,
    position: int,
    longest_bridge: int,
    taper: Floats,
    starts: Positions,
    new: Floats,
    new_slots: Positions,
) -> int:
    """Bring `starts` up to date, list the usable segments that are not kept yet, and count those."""
    step = len(taper) - len(taper) // 2
    slots = starts.shape[1]
    count = 0
    for lead in range(len(samples)):
        window = samples[lead, -size:]
        broken = has_nan(window)
        if broken:
            window = window.copy()
            bridge(window, longest_bridge)
        for k in range(slots):
            start = position + k * step
            slot = start // step % slots
            segment = window[k * step : k * step + len(taper)]
            if not wanted[lead] or (broken and has_nan(segment)):
                starts[lead, slot] = -1
            elif starts[lead, slot] != start:
                starts[lead, slot] = start
                taper_segment(segment, taper, new[count])
                new_slots[count, 0] = lead
                new_slots[count, 1] = slot
                count += 1
    return count


@kernel
def _average(
    transforms: NDArray[np.complex128],
    new_slots: Positions,
    kept: Floats,
    starts: Positions,
    segment: int,
    rate: float,
    powers: Floats,
) -> None:
    for row in range(len(transforms)):
        squares = kept[new_slots[row, 0], new_slots[row, 1]]
        for k in range(len(squares)):
            squares[k] = transforms[row, k].real ** 2 + transforms[row, k].imag ** 2
    for lead in range(len(powers)):
        power = powers[lead]
        power[:] = 0.0
        count = 0
        for slot in range(starts.shape[1]):
            if starts[lead, slot] >= 0:
                count += 1
                squares = kept[lead, slot]
                for k in range(len(power)):
                    power[k] += squares[k]
        to_density(power, count, segment, rate)


@kernel
def _describe(frequencies: Floats, powers: Floats, edges_hz: Floats) -> Floats:
    values = empty((len(powers), _FIELDS))
    for lead, power in enumerate(powers):
        values[lead, 0] = fast_share(frequencies, power)
        values[lead, 1] = spectral_edge(frequencies, power)
        values[lead, 2] = entropy_of_spectrum(frequencies, power)
        for k, value in enumerate(band_values(frequencies, power, edges_hz)):
            values[lead, 3 + k] = value
    return values
