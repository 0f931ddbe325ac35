"""The one rule for whether two readings may be compared. The baseline and the reports all ask it."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

from .messages import Config
from .setting_fields import options_of
from .settings import Settings
from .source import Origin
from .source.channels import modern_name

_HARMLESS = ("hop_s", "measures", "mse_every_s", "extra")  # They change how often readings come, and what they hold.
_BEFORE_THEY_EXISTED: dict[str, Any] = {"transient_factor": None}  # Where that is not the default.
_ONE_MEASURE = {"transient_factor": "sampen_band"}  # The settings that bear on one measure alone.
_ORIGINS = {"live": "a person's live EEG", "replay": "a replay", "simulated": "simulated EEG"}
_SAME_RATE = 0.005


class Method(NamedTuple):
    """What decides a reading's value, beside the person."""

    settings: Settings
    fs: float
    leads: Sequence[str]
    origin: Origin = "replay"

    @classmethod
    def of(cls, config: Config) -> "Method":
        return cls(stored_settings(config.settings), config.fs, config.channels, config.origin)

    def differences(self, other: "Method") -> list[str]:
        """Describe each difference, with this method's value first. Readings can be compared if there is none."""
        found = []
        for item, option in options_of(Settings):
            ours = getattr(self.settings, item.name)
            theirs = getattr(other.settings, item.name)
            differs = bool(ours) != bool(theirs) if item.name == "delay_s" else ours != theirs  # 3 or 4 is the hop's.
            if differs and item.name not in _HARMLESS:
                found.append(f"--{option.flag} {flag_value(ours)} against {flag_value(theirs)}")
        if abs(self.fs / other.fs - 1) > _SAME_RATE:  # Resampling evens out the rate, but not the bandwidth.
            found.append(f"{self.fs:g} Hz against {other.fs:g} Hz")
        references = {(method.settings.reference or "").lower() for method in (self, other)}
        if references == {"average"} and set(map(site, self.leads)) != set(map(site, other.leads)):
            found.append("an average reference over other leads")
        if self.origin != other.origin:
            found.append(f"{_ORIGINS[self.origin]} against {_ORIGINS[other.origin]}")
        return found

    def spoilt_measures(self, other: "Method") -> set[str] | None:
        """Name the measures that can't be compared, or return None if that is all of them."""
        ours = {name: getattr(self.settings, name) for name in _ONE_MEASURE}
        if self.differences(other._replace(settings=replace(other.settings, **ours))):
            return None
        return {measure for name, measure in _ONE_MEASURE.items() if ours[name] != getattr(other.settings, name)}


def stored_settings(stored: Mapping[str, Any]) -> Settings:
    """Return a stored run's settings. One that did not yet exist has the value that the run had in effect."""
    stored = _BEFORE_THEY_EXISTED | dict(stored)
    return Settings(**{item.name: stored[item.name] for item in fields(Settings) if item.name in stored})


def site(lead: str) -> str:
    """Return a key for a lead's site, which is the same for T3 and T7."""
    return modern_name(lead).casefold()


def flag_value(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(value)
    return "off" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
