"""The table that declares every measure with one value for each lead. All that shows or judges one follows from it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

from ..readings import BANDS_HZ, ChannelReading, defined


@dataclass(frozen=True)
class Measure:
    name: str
    """The name of its field and its column, and the prefix of its limits."""
    label: str
    meaning: str
    """One sentence that explains it to a user."""
    unit: str = ""
    decimals: int = 2
    low: float = 0.0
    high: float = math.inf
    hysteresis: float | None = None
    """How far a value must be back inside a limit to end its alarm. With None, a small share of the limit."""
    colour: str = "#c9d3de"
    computed_with: str | None = None
    """The entry of `--measures` that switches it on. With None, it is always on."""
    also_valid_in: str | None = None
    """A reading's `reason` under which this value still holds, though the quality is low."""
    of_band: bool = False
    """Whether it is taken from the EEG band, and not from the whole signal."""
    by_ratio: bool = True
    """Whether it is always above zero, so that its days are compared by their ratios and not their differences."""
    least_range: float | None = None
    """The least span of its axis, so that noise does not fill a plot. With None, a fifth of the values' size."""

    @property
    def intermittent(self) -> bool:
        """Whether a reading may come without it."""
        return self.computed_with == "mse" or self.name not in MEASURES

    def text(self, value: float | None) -> str:
        """Write a value with this measure's decimals, or a dash if there is none."""
        if value is None or not math.isfinite(value):
            return "–"
        whole_digits = len(f"{abs(value):.0f}")
        if whole_digits > 6 or (0 < abs(value) < 0.01 and self.name not in MEASURES):
            return f"{value:.2g}".replace("-", "−")
        decimals = max(0, min(self.decimals, 4 - whole_digits))
        return f"{value:z.{decimals}f}".replace("-", "−")


_BAND_COLOURS = {"delta": "#a59bf0", "theta": "#6fd0c5", "alpha": "#a8d47c", "beta": "#d9c7a0"}


def _power(band: str) -> Measure:
    meaning = f"The power in the {band} band."
    return Measure(band, f"{band.title()} power", meaning, "µV²", 1, colour=_BAND_COLOURS[band], computed_with="bands")


def _share(band: str, remark: str) -> Measure:
    return Measure(
        f"{band}_rel",
        f"Relative {band}",
        f"The {band} band's share of the four bands' power: {remark}.",
        high=1,
        least_range=0.1,
        hysteresis=0.01,
        colour=_BAND_COLOURS[band],
        computed_with="bands",
    )


def _slope(number: int, scales: str, colour: str) -> Measure:
    return Measure(
        f"slope{number}",
        f"Slope {number}",
        f"The slope of the multiscale entropy curve over scales {scales}.",
        decimals=3,
        low=-math.inf,
        by_ratio=False,
        least_range=0.04,
        hysteresis=0.002,
        colour=colour,
        computed_with="mse",
    )


_DECLARED = (
    Measure(
        "sampen_band",
        "Band SampEn",
        "How irregular the EEG below 40 Hz is: it falls with slowing, sleep and anaesthesia.",
        high=10,
        least_range=0.2,
        hysteresis=0.02,
        colour="#56b4e9",
        computed_with="sampen_band",
        of_band=True,
    ),
    Measure(
        "pe_band",
        "Band PE",
        "How varied the order of samples is in the EEG below 40 Hz: it falls with anaesthesia, even under noise.",
        decimals=3,
        high=1,
        least_range=0.04,
        hysteresis=0.004,
        colour="#e58fc4",
        computed_with="pe_band",
        of_band=True,
    ),
    Measure(
        "sampen",
        "SampEn",
        "How irregular the whole signal is, as the papers measured it: a little muscle raises it much.",
        high=10,
        least_range=0.3,
        hysteresis=0.02,
        colour="#b9cfe6",
        computed_with="sampen",
    ),
    Measure(
        "pe",
        "PE",
        "How varied the order of neighbouring samples is, from 0 for one pattern to 1 for noise.",
        decimals=3,
        high=1,
        least_range=0.04,
        hysteresis=0.004,
        colour="#e3c4d8",
        computed_with="pe",
    ),
    Measure(
        "spectral_entropy",
        "Spectral entropy",
        "How evenly the power is spread over 0.5-40 Hz, from 0 for a pure tone to 1 for noise.",
        high=1,
        least_range=0.1,
        hysteresis=0.01,
        colour="#8fc7d9",
        computed_with="spectral_entropy",
    ),
    _slope(1, "1 to 5", "#9db8f2"),
    _slope(2, "6 to 20", "#c4a8ee"),
    _share("delta", "it rises in deep sleep, and with eye movements"),
    _share("theta", "it rises as the EEG slows"),
    _share("alpha", "it rises at rest with the eyes closed"),
    _share("beta", "it rises with some sedatives, and with muscle"),
    Measure(
        "alpha_theta",
        "Alpha / theta",
        "Alpha power divided by theta power: it falls as the EEG slows.",
        colour="#8bd2a0",
        computed_with="bands",
    ),
    *map(_power, BANDS_HZ),
    Measure(
        "suppression",
        "Suppression",
        "How much of the last minute was nearly flat: entropy means nothing while it is high.",
        high=1,
        by_ratio=False,
        least_range=0.2,
        hysteresis=0.02,
        also_valid_in="suppression",
    ),
    Measure(
        "sef95",
        "Spectral edge",
        "The frequency below which 95% of the EEG's power lies: it falls as the EEG slows.",
        unit="Hz",
        decimals=1,
        hysteresis=0.5,
    ),
    Measure(
        "amplitude",
        "Amplitude",
        "The EEG's typical size (rms) over the window.",
        "µV",
        decimals=1,
        also_valid_in="suppression",
    ),
    Measure(
        "fast_share",
        "Muscle",
        "The share of the power that lies above 30 Hz, which is mostly muscle: over 10% is much.",
        high=1,
        least_range=0.1,
        hysteresis=0.01,
    ),
)
MEASURES = {measure.name: measure for measure in _DECLARED}
"""The measures by name, in the order in which they are shown."""
ENTROPIES = ("sampen_band", "pe_band", "sampen", "pe")
"""What a table or a report shows unless it is asked for others."""
OWN_MEASURES = "own_measures"
"""The stored setting that holds the names of a user's measures."""
MOST_OWN = 16
SLOPE_SCALES = 20
LARGEST = 1e15
"""A value beyond this is nonsense."""
SLOWEST_S = 60.0
"""A user's measure that takes longer gives no value live."""
_TRACE_OF_SUPPRESSION = 0.05
_OWN_NAME = re.compile(r"(?!mse_\d+$)[A-Za-z][A-Za-z0-9_]{0,39}")
_COLUMNS = ("file", "time", "seconds", "channel", "annotation", "windows", "epoch")


def may_be_own(name: object) -> bool:
    """Tell whether a name is plain enough for a user's measure, and is not that of a field or a column."""
    taken = (*ChannelReading.__struct_fields__, *_COLUMNS)
    return isinstance(name, str) and bool(_OWN_NAME.fullmatch(name)) and name not in taken


def declared(name: str) -> Measure:
    """Return a measure's row. A name that the table lacks is a user's own measure."""
    return MEASURES.get(name) or Measure(
        name, name, "A measure of your own.", decimals=3, low=-math.inf, by_ratio=False, colour="#7fdbb6"
    )


def computed(settings: Mapping[str, Any]) -> list[str]:
    """List the measures that a run gives, from its stored settings. A user's own come last."""
    chosen = _listed(settings.get("measures"))
    names = [name for name, measure in MEASURES.items() if measure.computed_with in (None, *chosen)]
    if settings.get("mse_scales") in range(SLOPE_SCALES):
        names = [name for name in names if name != "slope2"]
    return names + [name for name in _listed(settings.get(OWN_MEASURES)) if may_be_own(name)][:MOST_OWN]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else []


def in_order(names: Iterable[str]) -> list[str]:
    """Put measures in the table's order, each once, with a user's own last."""
    found = dict.fromkeys(names)
    return [name for name in MEASURES if name in found] + [name for name in found if name not in MEASURES]


def leading(names: Sequence[str]) -> list[str]:
    """Choose what a screen shows at first: a SampEn and a PE, of the band where it can, or else the first there is."""
    kinds = (("sampen_band", "sampen"), ("pe_band", "pe"))
    found = [next((name for name in kind if name in names), None) for kind in kinds]
    return [name for name in found if name] or list(names[:1])


def needs_band(chosen: Iterable[str]) -> bool:
    """Tell whether any entry of `--measures` needs the EEG band."""
    return not {measure.computed_with for measure in _DECLARED if measure.of_band}.isdisjoint(chosen)


def value_of(lead: ChannelReading, name: str) -> float | None:
    """Return a measure's value. It is None or NaN where there is none."""
    if name in MEASURES:
        return getattr(lead, name)
    return lead.extra.get(name) if lead.extra else None


def skipped(lead: ChannelReading, name: str) -> bool:
    """Tell whether a measure that does not come with every reading was left out of this one."""
    if name in MEASURES:
        return MEASURES[name].computed_with == "mse" and lead.mse is None
    return value_of(lead, name) is None


@cache
def _causes() -> ModuleType:
    """Import `causes` on first use. It brings NumPy, which `--help` can do without."""
    from .. import causes

    return causes


def is_reliable(lead: ChannelReading, name: str) -> bool:
    """Tell whether the window is good enough for this measure."""
    return lead.quality >= _causes().RELIABLE or (
        lead.reason is not None and lead.reason == declared(name).also_valid_in
    )


def trusted_value(lead: ChannelReading, name: str) -> float:
    """Return a measure's value if it may be judged or summed up, and otherwise NaN."""
    value = value_of(lead, name)
    if value is None or not defined(value) or lead.fault in _causes().LEAD_OFF:
        return math.nan
    return value if is_reliable(lead, name) else math.nan


def suppressed_share(by_lead: Iterable[float]) -> float:
    """Return the share of a moment that counts towards the minutes of suppression, from each lead's trusted value.

    A trace is left out, since faint EEG gives one, and over a day it would add up.
    """
    known = [share for share in by_lead if math.isfinite(share)]
    return sum(share for share in known if share >= _TRACE_OF_SUPPRESSION) / len(known) if known else 0.0
