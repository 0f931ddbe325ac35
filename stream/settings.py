"""Every parameter of the analysis: all that a reading depends on, beside the samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

from .errors import EntrowatchError
from .measures import table
from .readings import BANDS_HZ
from .setting_fields import Option, check, naming_arguments, option

_FIRST = ("sampen", "pe", "mse", "spectral_entropy", "bands", "sampen_band")  # In their released order.
MEASURES = tuple(dict.fromkeys([*_FIRST, *(row.computed_with for row in table.MEASURES.values() if row.computed_with)]))
BAND_EDGES = "1.5,3.5,7.5,12.5,25"
OwnFunction = Callable[[Any, float], Any]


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
    band_hz: float = option(40.0, "band", "The top of the EEG band, for its entropies, in Hz.", low=10, high=60)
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
    band_edges: str | Sequence[float] = option(
        BAND_EDGES, "band-edges", "The five edges of delta, theta, alpha and beta, in Hz.", object, metavar="LIST"
    )
    mse_scales: int = option(20, "mse-scales", "The largest scale of MSE. Slope 2 needs 20.", int, low=5, high=100)
    extra: Mapping[str, OwnFunction] | Sequence[tuple[str, OwnFunction]] = option(
        (),
        "extra",
        "A measure of your own, function(x, fs). There may be several.",
        object,
        metavar="MODULE:FUNCTION",
        repeated=True,
    )
    transient_factor: float | None = option(
        2.5,
        "transients",
        "sampen_band leaves out moments this many times the window's calm size, such as eye movements.",
        low=1,
        off=True,
    )
    delay_s: float = option(
        3.0,
        "delay",
        "Seconds from a window's end to its reading: 0, for feedback; or 3, which is 4 with a hop such as 0.5.",
        metavar="0|3",
    )

    def __post_init__(self) -> None:
        with naming_arguments(Settings):
            check(self)
            object.__setattr__(self, "band_edges", ",".join(f"{hz:g}" for hz in _edges(self.band_edges)))
            object.__setattr__(self, "extra", _own_functions(self.extra))
            object.__setattr__(self, "delay_s", _delay_s(self.delay_s, self.hop_s))
            self._check_together()

    def _check_together(self) -> None:
        if not self.measures:
            raise EntrowatchError(f"--measures needs at least one of {', '.join(MEASURES)}.")
        if self.hop_s > self.window_s:
            raise EntrowatchError(
                f"--hop ({self.hop_s:g} s) is longer than --window ({self.window_s:g} s), which would skip EEG."
            )

    def stored(self) -> dict[str, Any]:
        """Return the settings as plain data, for a message or a folder. Of `extra`, it has only the names."""
        plain = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "extra"}
        return plain | ({table.OWN_MEASURES: tuple(dict(self.extra))} if self.extra else {})


def _delay_s(asked_s: float, hop_s: float) -> float:
    """Return the delay in effect. Cleaning goes by whole seconds, so the hop decides between 3 and 4."""
    if asked_s not in (0, 3, 4):
        raise EntrowatchError(f"--delay must be 0, or the 3 to 4 s in which cleaning becomes final, not {asked_s:g}.")
    if not asked_s:
        return 0.0
    return 3.0 if hop_s.is_integer() else 4.0


def bands_between(edges: str | Sequence[float]) -> dict[str, tuple[float, float]]:
    """Return each band's lower and upper edge in Hz, from the setting `band_edges`."""
    return dict(zip(BANDS_HZ, pairwise(_edges(edges)), strict=True))


def _edges(value: Any) -> list[float]:
    items = value.split(",") if isinstance(value, str) else value if hasattr(value, "__iter__") else ()
    edges = [Option("band-edges", "", low=0.25, high=128).parse(item) for item in items]
    if len(edges) != len(BANDS_HZ) + 1 or any(low >= high for low, high in pairwise(edges)):
        raise EntrowatchError(f"--band-edges must be five rising frequencies, such as {BAND_EDGES}, not {value!r}.")
    return edges


def _own_functions(extra: Any) -> tuple[tuple[str, OwnFunction], ...]:
    """Check a user's measures. Text is never imported here, since settings also come from folders and messages."""
    pairs = list(extra.items()) if isinstance(extra, Mapping) else () if extra is None else extra
    is_list = isinstance(pairs, list | tuple)
    if not is_list or not all(isinstance(pair, tuple) and len(pair) == 2 and callable(pair[1]) for pair in pairs):
        raise EntrowatchError(f'--extra must give functions by name, as {{"lz": function}} does, not {extra!r}.')
    names = [name for name, _ in pairs]
    for name in names:
        if not table.may_be_own(name) or names.count(name) > 1:
            raise EntrowatchError(
                f"--extra can't have a measure named {name!r}. A name starts with a letter, has up to 40 letters, "
                "digits and underscores, and is not that of another measure or column."
            )
    if len(names) > table.MOST_OWN:
        raise EntrowatchError(f"--extra takes at most {table.MOST_OWN} measures, not {len(names)}.")
    return tuple(pairs)
