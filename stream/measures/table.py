"""The table that declares every measure with one value for each lead. All that shows or judges one follows from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..causes import LEAD_OFF, RELIABLE, SUPPRESSION
from ..readings import ChannelReading, defined


@dataclass(frozen=True)
class Measure:
    name: str
    """Its field, its column, and the start of its limits' names."""
    label: str
    meaning: str
    """One sentence."""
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


_DECLARED = (
    Measure(
        "sampen_band",
        "Band SampEn",
        "How irregular the EEG below 40 Hz is: it falls with slowing, sleep and anaesthesia.",
        high=10,
        hysteresis=0.02,
        colour="#56b4e9",
        computed_with="sampen_band",
    ),
    Measure(
        "sampen",
        "SampEn",
        "How irregular the whole signal is, as the papers measured it: a little muscle raises it much.",
        high=10,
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
        hysteresis=0.004,
        colour="#e0a3cb",
        computed_with="pe",
    ),
    Measure(
        "theta_rel",
        "Relative theta",
        "The share of the power that lies in the theta band: it rises as the EEG slows.",
        high=1,
        hysteresis=0.01,
        computed_with="bands",
    ),
    Measure(
        "suppression",
        "Suppression",
        "How much of the last minute was nearly flat: entropy means nothing while it is high.",
        high=1,
        hysteresis=0.02,
        also_valid_in=SUPPRESSION,
    ),
    Measure(
        "sef95",
        "Spectral edge",
        "The frequency below which 95% of the EEG's power lies: it falls as the EEG slows.",
        unit="Hz",
        decimals=1,
        hysteresis=0.5,
    ),
)
MEASURES = {measure.name: measure for measure in _DECLARED}
"""In the order in which they are shown."""


def declared(name: str) -> Measure:
    """Return a measure's row. A name that the table lacks is a user's own measure."""
    return MEASURES.get(name) or Measure(name, name, "A measure of your own.", decimals=3, low=-math.inf)


def computed(settings: Mapping[str, Any]) -> list[str]:
    """List the measures that a run gives, from its stored settings."""
    chosen = settings.get("measures", ())
    return [name for name, measure in MEASURES.items() if measure.computed_with in (None, *chosen)]


def value_of(lead: ChannelReading, name: str) -> float | None:
    """Return a measure's value. It is None or NaN where there is none."""
    return getattr(lead, name) if name in MEASURES else None


def trusted_value(lead: ChannelReading, name: str) -> float:
    """Return a measure's value if it may be judged or summed up, and otherwise NaN."""
    value = value_of(lead, name)
    if value is None or not defined(value) or lead.fault in LEAD_OFF:
        return math.nan
    holds = lead.quality >= RELIABLE or (lead.reason is not None and lead.reason == declared(name).also_valid_in)
    return value if holds else math.nan
