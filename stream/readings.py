"""What the Analyzer gives each hop."""

import math
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta, Struct

Quality = Annotated[int, Meta(ge=0, le=100)]
Count = Annotated[int, Meta(ge=0, le=2**53)]
SPECTRUM_HZ = 40
Spectrum = Annotated[
    tuple[Annotated[int, Meta(ge=-99, le=199)], ...], Meta(min_length=SPECTRUM_HZ, max_length=SPECTRUM_HZ)
]


class ChannelReading(Struct, frozen=True, omit_defaults=True):
    """One channel's window. An undefined value is NaN, or null in JSON. A measure not computed is None."""

    sampen: float | None
    pe: float | None
    quality: Quality
    """The percentage of the window that is usable: reliable from 50, and without values below 15.

    It is at most 25 where the reason is `no EEG` or `suppression`.
    """
    reason: str | None
    """Why the values are unreliable or undefined, if they are."""
    fault: str | None = None
    """What spoils most of the window's last second, if anything does."""
    spectral_entropy: float | None = None
    delta: float | None = None
    theta: float | None = None
    alpha: float | None = None
    beta: float | None = None
    delta_rel: float | None = None
    theta_rel: float | None = None
    alpha_rel: float | None = None
    beta_rel: float | None = None
    alpha_theta: float | None = None
    slope1: float | None = None
    slope2: float | None = None
    mse: tuple[float | None, ...] | None = None
    """The MSE curve from scale 1, by default to 20. Only some readings have it and its slopes."""
    sampen_band: float | None = None
    """SampEn of the EEG band, which muscle and noise move far less than `sampen`."""
    fast_share: float | None = None
    """The share of the power that lies above 30 Hz: mostly muscle."""
    amplitude: float | None = None
    """The window's rms, in µV."""
    suppression: float | None = None
    """The share of the last minute spent within ±5 µV, in stretches of 0.5 s or more."""
    sef95: float | None = None
    """The frequency below which 95% of the power over 0.5-40 Hz lies."""
    rhythmic: bool = False
    """Whether the latest hop holds large rhythmic activity."""
    pe_band: float | None = None
    """PE of the EEG band."""
    extra: dict[str, float | None] | None = None
    """A user's own measures. Each is also an attribute, and in JSON it stands beside the rest."""

    if not TYPE_CHECKING:  # A type checker should still find a misspelt field.

        def __getattr__(self, name: str) -> float | None:
            if name in (self.extra or ()):
                return self.extra[name]
            raise AttributeError(f"This reading has no measure {name!r}.")


class Multiscale(Struct, frozen=True):
    """The MSE curve averaged over the leads, the reliable ones if there are any, and its slopes."""

    curve: tuple[float | None, ...]
    slope1: float | None
    slope2: float | None


class Reading(Struct, frozen=True, kw_only=True, omit_defaults=True):
    time: str | None = None
    """The window's end in UTC, where the source has a clock."""
    seconds: float
    """The window's end, from the first sample."""
    run: str | None = None
    seq: Count
    channels: dict[str, ChannelReading]
    mse: Multiscale | None = None
    spectrum: Spectrum | None = None
    """The window's power in each Hz from 0 to 40, in dB over 1 µV², averaged over the leads as `mse` is."""


CONTEXT_FIELDS = ("fast_share", "amplitude", "suppression", "sef95")
MUCH_MUSCLE = 0.1  # Of `fast_share`. Clean clinical EEG stays below it.
BANDS_HZ = {"delta": (1.5, 3.5), "theta": (3.5, 7.5), "alpha": (7.5, 12.5), "beta": (12.5, 25.0)}
BAND_FIELDS = tuple(f"{b}{kind}" for kind in ("", "_rel") for b in BANDS_HZ)
BAND_FIELDS += ("alpha_theta",)


def defined(value: float | None) -> bool:
    """Say whether a value is a number, be it from the Analyzer (NaN) or from JSON (None)."""
    return value is not None and not math.isnan(value)
