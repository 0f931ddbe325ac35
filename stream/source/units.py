"""Converts a source's numbers to microvolts."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..errors import EntrowatchError
from .known_devices import BY_NAME

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "μ": 1.0, "mc": 1.0, "mk": 1.0, "micro": 1.0}
_PREFIXES |= {"mu": 1.0, "mikro": 1.0, "n": 1e-3, "nano": 1e-3}
# What is left of "µ" after a trip through the wrong code page.
_PREFIXES |= dict.fromkeys(("âμ", "î1⁄4", "\ufffd", "\ufffd\ufffd", "?", "æ", "ƒê", "\x83ê"), 1.0)
_VOLTS = {prefix + volt: factor for prefix, factor in _PREFIXES.items() for volt in ("v", "volt", "volts")}
_VOLTS |= {"мкв": 1.0, "мв": 1e3}
_SYMBOLS = {1e6: "V", 1e3: "mV", 1.0: "µV", 1e-3: "nV"}
_OTHER_QUANTITY = re.compile(
    r"%|percent|m?g|m/s.*|dps|deg.*|°.*|rad.*|c|celsius|bpm|hz|mmhg|cmh2o|m?bar|k?ohms?|k?ω|[uμm]?s|"
    r"(?:milli|micro)?(?:seconds?|siemens)|sec|[fpuμ]?t|l/.*|ml.*|lux|db|bool.*|[cm]?m"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(?:in\s+)?([^()\[\]]{1,16}?)\s*[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[ _,/]+in)?[ _,/]+(\S{2,11})")

_BLOCK = 64
_CHECK_S = 5.0
# The spread of EEG within a block, in µV, from a suppressed background to a poor dry contact.
_LOWEST = 0.4
_HIGHEST = 250.0
_MAINS_HZ = (50, 60, 100, 120, 150, 180)
_UNDER_MAINS = (1 / 500, 1 / 3)  # What is left without mains: with less there is no signal, with more little mains.
_UNITS = f"V, mV, uV, nV, the number of µV in one count, or a device: {', '.join(BY_NAME)}"
_FIX = f"Give its unit with --unit: {_UNITS}."
_SUPPLY_V = 12.0  # An amplifier's output stays within its supply.
_GAIN = (
    "This looks like the output of an amplifier. Give --unit the µV at the electrodes for each volt, "
    "which is a million divided by the amplifier's gain: 100 for a gain of 10,000."
)
UNSCALED = "unscaled counts"
"""What a reader states as the unit, where the numbers are known to be counts of an unknown size."""


@dataclass(frozen=True)
class Scale:
    """How to turn a source's numbers into microvolts."""

    factors: tuple[float, ...]
    """Microvolts in one unit, for each channel."""
    unit: str
    """The source's unit, for SourceInfo."""
    note: str = ""
    """What was assumed, if anything."""
    checked: bool = True
    """Whether the signal's size was checked. It is False if every channel was flat or missing."""
    doubtful: bool = False
    """Whether the unit was guessed, or gives a signal of an odd size."""

    def apply(self, samples: Floats) -> Floats:
        """Convert (channels, n) samples from the source's unit to microvolts."""
        with np.errstate(over="ignore", invalid="ignore"):
            return samples * np.array(self.factors)[:, None]


def microvolts_per(unit: str) -> float | None:
    """Return the microvolts in one `unit`, or None if it is no unit of voltage.

    >>> microvolts_per("mV"), microvolts_per("microvolts"), microvolts_per("counts")
    (1000.0, 1.0, None)
    """
    return _VOLTS.get(_plain(unit))


def is_other_quantity(unit: str) -> bool:
    """Tell whether a unit measures something other than voltage, such as acceleration or time."""
    return bool(_OTHER_QUANTITY.fullmatch(_plain(unit)))


def split_unit(label: str) -> tuple[str, str]:
    """Split a label such as `O1 (uV)` or `O1_mV` into its name and its unit, which may be empty."""
    if len(label) > 100:
        return label, ""
    match = _BRACKETED.fullmatch(label)
    if match and (microvolts_per(match[2]) or is_other_quantity(match[2])):
        return match[1], match[2]
    match = _SUFFIXED.fullmatch(label)
    if match and microvolts_per(match[2]):
        return match[1], match[2]
    return label, ""


def parse_unit(given: str) -> float:
    """Return the microvolts in one unit, from the value of --unit: a unit, a device, or a number of µV per count."""
    factor = microvolts_per(given)
    if factor:
        return factor
    device = BY_NAME.get(_plain(given))
    if device and device.count_uv:
        return device.count_uv
    try:
        factor = float(given)
    except ValueError:
        factor = math.nan
    if not 0 < factor < math.inf:
        raise EntrowatchError(f"--unit {given!r} is not understood. Use {_UNITS}.")
    return factor


def find_scale(
    samples: Floats,
    stated: str | Sequence[str] | None = None,
    given: str | None = None,
    source: str = "The source",
    fs: float = 256.0,
) -> Scale:
    """Settle the unit of `samples` (channels, n), a first stretch of a few seconds or more.

    The user's unit (`given`) always wins. The source's own (`stated`, one for all channels or one each)
    is used unless EEG cannot be of that size. With neither, the size decides between µV, mV and V, which
    lie further apart than EEG varies. Where it fits none, the error names `source` and --unit.
    `fs` matters above 256 Hz, where a block of few samples would be too short to show the signal.
    """
    count = len(samples)
    spreads = _spreads(samples, fs)
    if given is not None:
        factor = parse_unit(given)
        unit = _SYMBOLS[factor] if microvolts_per(given) else f"counts of {factor:g} µV"
        note = _size_note(spreads * factor)
        return Scale((factor,) * count, unit, note, doubtful=bool(note))
    units = [stated or ""] * count if stated is None or isinstance(stated, str) else list(stated)
    if UNSCALED in units:
        raise EntrowatchError(f"{source} holds ADC counts, and does not say how large one is. {_FIX}")
    known = [factor for unit in units if (factor := microvolts_per(unit))]
    if not known:
        other_unit = next((unit.strip() for unit in units if unit.strip()), "")
        return replace(_infer(samples, spreads, other_unit, source), doubtful=True)
    usual = max(known, key=known.count)
    factors = tuple(microvolts_per(unit) or usual for unit in units)
    unit = " and ".join(_SYMBOLS[factor] for factor in dict.fromkeys(factors))
    live = (spreads * factors)[spreads > 0]
    # A headset that is off the head gives huge values in honest µV, so µV is doubted much later.
    ceiling = 1e6 if usual <= 1 else 10 * _HIGHEST
    if live.size and (live.max() < _LOWEST / 4 or live.min() > ceiling):
        size = float(np.median(live))
        amplified = usual == 1e6 and size > ceiling and np.nanmax(np.abs(samples)) <= _SUPPLY_V
        advice = _GAIN if amplified else f"{_resembles(size / usual)}{_FIX}"
        raise EntrowatchError(
            f"{source} states its unit as {unit}, but then the signal would be about {size:.2g} µV, "
            f"which is not EEG. {advice}"
        )
    note = _size_note(live)
    return Scale(factors, unit, note, checked=bool(live.size), doubtful=bool(note))


def look_like_volts(samples: Floats, fs: float) -> bool:
    """Tell whether the largest channel has the size of EEG in volts."""
    spreads_uv = _spreads(samples, fs) * 1e6
    live = spreads_uv[spreads_uv > 0]
    return bool(live.size and live.max() >= _LOWEST and live.max() <= 10 * _HIGHEST)


def _infer(samples: Floats, spreads: Floats, stated: str, source: str) -> Scale:
    count = len(samples)
    live = spreads[spreads > 0]
    lack = f"the unit {stated!r} is not a voltage" if stated else "no unit is stated"
    opening = lack[0].upper() + lack[1:]
    if not live.size:
        return Scale((1.0,) * count, "µV", f"{opening}; µV is assumed.", checked=False)
    size = float(np.median(live))
    values = samples[np.isfinite(samples)]
    whole = bool(np.all(values == np.round(values)))
    if whole and (size > _HIGHEST or np.median(np.abs(values)) > 1e6):
        raise EntrowatchError(
            f"{source} seems to hold ADC counts: {lack}, and its values are whole numbers too large for µV. " + _FIX
        )
    if not whole and size > 0.15 and values.min() >= 0 and values.max() <= 5.1:
        raise EntrowatchError(f"{source}: {lack}, and its values lie between 0 and 5. {_GAIN}")
    # Dead and floating leads may outnumber the good ones, so one lead of the usual size speaks for µV.
    if _LOWEST <= size <= 10 * _HIGHEST or np.any((live >= 2) & (live <= _HIGHEST)):
        doubt = " The values are whole numbers: if they are ADC counts, give --unit." if whole else ""
        return Scale((1.0,) * count, "µV", f"{opening}; µV is assumed.{doubt} {_size_note(live)}".strip())
    for factor in (1e3, 1e6):
        if 1 <= size * factor <= 150:
            unit = _SYMBOLS[factor]
            return Scale((factor,) * count, unit, f"{opening}; the size fits {unit}. If not, give --unit.")
    raise EntrowatchError(
        f"{source}: {lack}, and a signal of about {size:.2g} is not clearly EEG in µV, mV or V. {_FIX}"
    )


def _spreads(samples: Floats, fs: float) -> Floats:
    return np.array([_spread(channel, max(_BLOCK, round(fs / 4)), fs) for channel in samples])


def _spread(channel: Floats, block: int, fs: float) -> float:
    """Return the typical SD within a short block, free of offset, drift and strong mains. Zero if it never moves."""
    values = channel[np.abs(channel) < 1e30].astype(np.float64)
    length = min(block, len(values))
    if length < 8:
        return 0.0
    blocks = values[: len(values) // length * length].reshape(-1, length)
    blocks = blocks[np.count_nonzero(np.diff(blocks), axis=1) > min(length, _BLOCK) // 8]
    if not len(blocks):
        return 0.0
    ramp = np.arange(length) - (length - 1) / 2
    blocks = blocks - np.outer(blocks @ ramp / (ramp @ ramp), ramp)
    whole = _typical_sd(blocks)
    if length < _BLOCK:
        return whole
    mains = _mains_basis(length, fs)
    rest = _typical_sd(blocks - blocks @ mains @ mains.T)
    return rest if _UNDER_MAINS[0] * whole < rest < _UNDER_MAINS[1] * whole else whole


def _typical_sd(blocks: Floats) -> float:
    """Take the upper quartile, so that a quiet start does not decide."""
    return float(np.quantile(blocks.std(axis=1), 0.75, method="lower"))


@lru_cache(maxsize=4)
def _mains_basis(length: int, fs: float) -> Floats:
    """Return orthonormal columns that span a line, and mains whose size and phase drift a little."""
    phases = [2 * np.pi * hz * np.arange(length) / fs for hz in _MAINS_HZ if hz < fs / 2]
    waves = [np.ones(length), *map(np.sin, phases), *map(np.cos, phases)]
    ramp = np.linspace(-1, 1, length)
    return np.linalg.qr(np.column_stack([*waves, *(wave * ramp for wave in waves)]))[0]


def _resembles(size: float) -> str:
    fits = [symbol for factor, symbol in _SYMBOLS.items() if _LOWEST <= size * factor <= _HIGHEST]
    return f"The values look like {fits[0]}. " if fits else ""


def _size_note(spreads_uv: Floats, highest: float = _HIGHEST) -> str:
    live = spreads_uv[spreads_uv > 0]
    if not live.size or (live.max() >= _LOWEST and live.min() <= highest):
        return ""
    size = float(np.median(live))
    fault = "small" if size < _LOWEST else "large"
    return f"At about {size:.3g} µV the signal is {fault} for EEG: check the electrodes and --unit."


def _plain(unit: str) -> str:
    return re.sub(r"[\s\x00_\[\]()-]", "", unicodedata.normalize("NFKC", unit).lower())


class UnitCheck:
    """Keeps checking the size of a signal whose unit was guessed, since the first samples may have been mains alone."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._pieces: list[Floats] = []
        self._count = 0
        self.doubt = ""

    def add(self, samples_uv: Floats) -> None:
        self._pieces.append(samples_uv)
        self._count += samples_uv.shape[1]
        if self._count >= _CHECK_S * self._fs:
            self.doubt = _size_note(_spreads(np.hstack(self._pieces), self._fs), highest=10 * _HIGHEST)
            self._pieces = []
            self._count = 0
