"""When an alarm is raised, and how long a baseline takes. None of it changes a reading."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from ..errors import EntrowatchError
from ..measures.table import declared
from ..setting_fields import Option, check, option

KINDS = ("low", "high", "change")
_FORM = re.compile(r"(\w+):(low|high|change)=(.+)")


def limit_option(measure: str, kind: str) -> Option:
    """Describe one limit, with the values that it may have."""
    row = declared(measure)
    flag = f"{measure.replace('_', '-')}-{kind}"
    if kind != "change":
        side = "below" if kind == "low" else "above"
        return Option(flag, f"Alarm when {row.label} stays {side} this.", low=row.low, high=row.high)
    text = f"Alarm when {row.label} stays this far from baseline."
    return Option(flag, text, low=0.1, high=100 if measure in _WITH_FLAGS else 1000, metavar="PERCENT")


def _limit(measure: str, kind: str) -> Any:
    return option(None, **vars(limit_option(measure, kind)))


_WITH_FLAGS = ("sampen_band", "sampen", "pe")


@dataclass(frozen=True, kw_only=True)
class Limits:
    baseline_s: float = option(180.0, "baseline", "Seconds of reliable signal that make a baseline.", low=2, high=86400)
    sampen_band_low: float | None = _limit("sampen_band", "low")
    sampen_band_high: float | None = _limit("sampen_band", "high")
    sampen_band_change: float | None = _limit("sampen_band", "change")
    sampen_low: float | None = _limit("sampen", "low")
    sampen_high: float | None = _limit("sampen", "high")
    sampen_change: float | None = _limit("sampen", "change")
    pe_low: float | None = _limit("pe", "low")
    pe_high: float | None = _limit("pe", "high")
    pe_change: float | None = _limit("pe", "change")
    alarm_after_s: float = option(120.0, "alarm-after", "Seconds that a trend must stay out.", low=0, high=86400)
    technical_after_s: float | None = option(
        None, "technical-after", "Seconds that trouble with the signal must last to alarm.", low=0, high=3600
    )
    limit: tuple[str, ...] = option(
        (),
        "limit",
        "A limit on any measure: low=X, high=X or change=PERCENT. Repeat it for more.",
        tuple,
        metavar="MEASURE:KIND=X",
        repeated=True,
    )

    def __post_init__(self) -> None:
        check(self)
        for measure in self.measures:
            low, high, _ = self.of(measure)
            if low is not None and high is not None and low >= high:
                label = declared(measure).label
                raise EntrowatchError(f"The low limit of {label} ({low:g}) must be below its high limit ({high:g}).")

    @cached_property
    def values(self) -> dict[str, float | None]:
        """Every setting by the name that it has in `config` and in a command, such as `theta_rel_high`."""
        named = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "limit"}
        return named | dict(map(_parsed, self.limit))

    @cached_property
    def measures(self) -> list[str]:
        """The measures that have a limit."""
        parts = [name.rpartition("_") for name, value in self.values.items() if value is not None]
        return list(dict.fromkeys(measure for measure, _, kind in parts if kind in KINDS))

    def of(self, measure: str) -> tuple[float | None, float | None, float | None]:
        """Return a measure's low limit, its high limit and its change in percent."""
        low, high, change = (self.values.get(f"{measure}_{kind}") for kind in KINDS)
        return low, high, change

    def changed(self, changes: Mapping[str, float | None]) -> "Limits":
        """Return these limits with some values replaced. Raise EntrowatchError if the result makes no sense."""
        values = self.values | dict(changes)
        named = {item.name: values.pop(item.name) for item in fields(self) if item.name != "limit"}
        others = [(name.rpartition("_"), value) for name, value in values.items() if value is not None]
        return replace(self, **named, limit=tuple(f"{measure}:{kind}={value}" for (measure, _, kind), value in others))

    def check_measures(self, computed: Collection[str]) -> None:
        """Refuse a limit that could never raise its alarm."""
        for name, _ in map(_parsed, self.limit):
            measure = name.rpartition("_")[0]
            if measure not in computed:
                known = ", ".join(computed)
                raise EntrowatchError(f"{measure!r} is not measured, so it can't have a limit. There are: {known}.")


def _parsed(text: str) -> tuple[str, float]:
    found = _FORM.fullmatch(text.replace(" ", "").replace("-", "_", text.partition(":")[0].count("-")))
    if not found:
        raise EntrowatchError(f"--limit must look like theta_rel:high=0.4, with low, high or change, not {text!r}.")
    measure, kind, value = found.groups()
    flag = replace(limit_option(measure, kind), flag=f"limit {measure}:{kind}")
    return f"{measure}_{kind}", flag.parse(value.removesuffix("%") if kind == "change" else value)
