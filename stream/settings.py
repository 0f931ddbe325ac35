"""Every parameter of the analysis: all that a reading depends on, beside the samples."""

from dataclasses import asdict, dataclass
from typing import Any

from .errors import EntrowatchError
from .setting_fields import check, naming_arguments, option

MEASURES = ("sampen", "pe", "mse", "spectral_entropy", "bands", "sampen_band")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The parameters of the analysis. `Analyzer` and `entrowatch.analyze` take each as a keyword.

    docs/python.md lists them, with their flags and defaults.

    Examples
    --------
    >>> Settings(window_s=10, measures=("sampen", "pe")).hop_s
    1.0
    """

    window_s: float = option(30.0, "window", "Seconds of EEG in each reading.", low=1, high=3600)
    hop_s: float = option(1.0, "hop", "Seconds between readings.", low=0.05, high=3600)
    measures: tuple[str, ...] = option(MEASURES, "measures", "What to compute.", tuple, choices=MEASURES)
    resample_hz: float | None = option(
        256.0, "resample", "The rate of analysis; entropy depends on it.", low=32, high=4096, off=True
    )
    mains: str = option("both", "mains", "Mains to notch out.", str, choices=("both", "50", "60", "off"))
    reference: str | None = option(
        None, "reference", "Re-reference to average, linked-ears or a channel.", str, off=True
    )
    detrend: str = option(
        "emd", "detrend", "How to remove the trend.", str, choices=("emd", "highpass", "polynomial", "none")
    )
    emd: str = option("native", "emd", "The EMD; pyemd is the slow reference.", str, choices=("native", "pyemd"))
    cutoff_hz: float = option(1.0, "cutoff", "EMD modes slower than this many Hz are trend.", low=0.25, high=8)
    band_hz: float = option(40.0, "band", "The top of the EEG band, for sampen_band, in Hz.", low=10, high=60)
    m: int = option(2, "sampen-m", "SampEn's template length.", int, low=1, high=64)
    r: float = option(0.15, "sampen-r", "SampEn's tolerance, as a fraction of the SD.", low=0.001, high=2)
    pe_order: int = option(5, "pe-order", "Samples in an ordinal pattern.", int, low=2, high=7)
    pe_lag: int = option(3, "pe-lag", "The step between them, in samples.", int, low=1)
    mse_every_s: float = option(5.0, "mse-every", "Seconds between MSE curves.", low=0.05, high=3600)
    artefact_factor: float | None = option(
        4.0, "artefact-factor", "An artefact is this many times the lead's usual size.", low=1.5, off=True
    )
    swing_uv: float = option(50.0, "swing", "A swing under this many µV in 0.5 s is never an artefact.", low=0)
    ceiling_uv: float = option(800.0, "ceiling", "A swing over this many µV in 0.5 s always is.", low=1)
    muscle_uv: float = option(5.0, "muscle", "Fast activity under this many µV rms is never muscle.", low=0)
    hum_uv: float = option(300.0, "hum", "Mains under this many µV rms is never overwhelming.", low=0)
    flat_uv: float = option(0.3, "flat", "A lead under this many µV rms is flat.", low=0)

    def __post_init__(self) -> None:
        with naming_arguments(Settings):
            check(self)
            self._check_together()

    def _check_together(self) -> None:
        if not self.measures:
            raise EntrowatchError(f"--measures needs at least one of {', '.join(MEASURES)}.")
        if self.hop_s > self.window_s:
            raise EntrowatchError(
                f"--hop ({self.hop_s:g} s) is longer than --window ({self.window_s:g} s), which would skip EEG."
            )

    def stored(self) -> dict[str, Any]:
        """Return the settings as plain data, for a message or a folder."""
        return asdict(self)

    @property
    def delay_s(self) -> float:
        """How long after a window's last sample its reading comes. Cleaning goes by whole seconds."""
        return 3.0 if self.hop_s.is_integer() else 4.0
