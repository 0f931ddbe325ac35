"""What each paper does to one clean epoch."""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .. import measures as m
from ..arrays import Floats
from ..errors import EntrowatchError
from ..measures.detrenders import detrender
from ..measures.multiscale import mean_curve
from ..measures.spectral import entropy_of_spectrum
from ..readings import BAND_FIELDS, BANDS_HZ
from ..settings import Settings
from .epochs import Epoch

Values = dict[str, float]

SCALES = range(1, 21)
LAGS = range(2, 51, 2)
MSE_COLUMNS = tuple(f"mse_{scale}" for scale in SCALES)
SHARED_COLUMNS = ("mean_slope1", "mean_slope2", "mean_leads")
_PE_COLUMNS = tuple(f"pe_{scale}{lag}" for scale in ("", "log10_") for lag in LAGS)
_MAIN_LAG = 6  # 12 ms, as in the live PE.
_REFERENCE_LEAD = "O1"


@dataclass(frozen=True)
class Protocol:
    name: str
    paper: str
    rate: float
    epoch_s: float
    fixed: dict[str, Any]
    """The paper's other parameters, for the record."""
    adjustable: tuple[str, ...]
    """The settings that the protocol heeds, beside the reference and the artefact thresholds."""
    groups: dict[str, tuple[str, ...]]
    """The protocol's columns, by the name in `--measures` that turns them on."""
    steps: Callable[[Epoch, Sequence[str], Settings, int | None], list[Values]]
    """A function of an epoch, the channels' names, the settings and a thread count. It returns each lead's values."""

    def columns(self, settings: Settings) -> tuple[str, ...]:
        chosen = [name for name in self.groups if name in settings.measures or name == self.name]
        if not chosen:
            raise EntrowatchError(
                f"--measures {','.join(settings.measures)} leaves nothing of the {self.name} protocol, "
                f"which has {', '.join(self.groups)}."
            )
        return tuple(column for name in chosen for column in self.groups[name])


def _tsai(epoch: Epoch, channels: Sequence[str], settings: Settings, threads: int | None) -> list[Values]:
    detrend = detrender(settings, 256)
    rows = []
    curves = []
    with_mse = "mse" in settings.measures
    for lead in epoch.leads:
        x = detrend(epoch.samples[lead])
        curves.append(m.multiscale_entropy(x, len(SCALES) if with_mse else 1, 2, 0.15))
        values = dict(zip(MSE_COLUMNS, curves[-1].tolist(), strict=False))
        values["sampen"] = values["mse_1"]
        if with_mse:
            values["slope1"], values["slope2"] = m.mse_slopes(curves[-1])
        rows.append(values | (m.band_powers(x, 256) if "bands" in settings.measures else {}))
    # An average over a few leads that an artefact has put out of step would not stand for the head.
    if with_mse and 2 * len(rows) >= len(channels):
        slopes = m.mse_slopes(mean_curve(np.array(curves)))
        whole = int(np.isfinite(curves).all(axis=1).sum())
        rows = [row | dict(zip(SHARED_COLUMNS, (*slopes, whole), strict=True)) for row in rows]
    return rows


def _abasolo(epoch: Epoch, channels: Sequence[str], settings: Settings, threads: int | None) -> list[Values]:
    from scipy.signal import sosfiltfilt

    leads = epoch.samples[list(epoch.leads)]
    leads = sosfiltfilt(_band_pass(), leads, padtype="even", padlen=leads.shape[1] - 1)
    # The transform of the autocorrelation, which the paper takes, is the periodogram.
    spectra = np.abs(np.fft.rfft(leads)) ** 2
    frequencies = np.linspace(0, 128, spectra.shape[1], dtype=np.float64)
    return [
        {"sampen": m.sample_entropy(x, 1, 0.25), "spectral_entropy": entropy_of_spectrum(frequencies, power)}
        for x, power in zip(leads, spectra, strict=True)
    ]


@lru_cache(maxsize=1)
def _band_pass() -> Floats:
    from scipy.signal import butter

    return np.asarray(butter(4, (0.5, 40), "bandpass", fs=256, output="sos"))


def _frantzidis(epoch: Epoch, channels: Sequence[str], settings: Settings, threads: int | None) -> list[Values]:
    rows = []
    for lead in epoch.leads:
        pe = m.permutation_entropy_by_lag(epoch.samples[lead], LAGS, 5)
        values = dict(zip(_PE_COLUMNS, [*pe.tolist(), *(pe * math.log10(120)).tolist()], strict=True))
        rows.append({"pe": values[f"pe_{_MAIN_LAG}"], **values})
    return rows


def _hht(epoch: Epoch, channels: Sequence[str], settings: Settings, threads: int | None) -> list[Values]:
    def modes_of(lead: int) -> Floats:
        seed = zlib.crc32(channels[lead].encode(errors="replace"))  # Shared noise would correlate the leads.
        return m.eemd(epoch.samples[lead], seed=seed, threads=threads)

    o1 = channels.index(_REFERENCE_LEAD) if _REFERENCE_LEAD in channels else None
    reference = modes_of(o1) if o1 is not None and np.isfinite(epoch.samples[o1]).all() else None
    rows = []
    for lead in epoch.leads:
        modes = reference if lead == o1 and reference is not None else modes_of(lead)
        rows.append(_hilbert_values(epoch.samples[lead], modes, settings.cutoff_hz))
        if reference is not None:
            rows[-1]["alpha_correlation"] = m.alpha_correlation(modes, reference, 256)
    return rows


def _hilbert_values(x: Floats, modes: Floats, cutoff_hz: float) -> Values:
    spectrum = m.hilbert_spectrum(modes, 256, cutoff_hz)
    alpha = m.alpha_mode(modes, 256)
    hz = spectrum.frequencies
    marginal = m.marginal_spectrum(spectrum)
    values = {"alpha_power": m.alpha_power(modes, 256), "marginal_entropy": m.marginal_entropy(spectrum)}
    values["alpha_mode_hz"] = m.mean_frequency(alpha, 256) if np.isfinite(alpha).all() else math.nan
    ds = m.degree_of_stationarity(spectrum)
    se = m.stationarity_entropy(spectrum)
    for band, (low, high) in BANDS_HZ.items():
        inside = (hz >= low) & (hz < high)
        values[f"marginal_{band}"] = float(marginal[inside].sum())
        values[f"ds_{band}"] = float(ds[inside].mean())
        values[f"se_{band}"] = float(se[inside].mean())
    low, high = BANDS_HZ["alpha"]
    peak = float(hz[np.where((hz >= low) & (hz <= high), marginal, -1).argmax()])
    values["peak_hz"] = peak if values["marginal_alpha"] > 0 else math.nan
    for prefix, each in (
        ("", spectrum),
        ("stft_", m.stft_spectrum(x, 256, top_hz=peak + 1)),
        ("morlet_", m.morlet_spectrum(x, 256, top_hz=peak + 1)),
    ):
        near = each.power[np.abs(each.frequencies - peak) <= 1]
        values[f"{prefix}ds"] = float(m.degree_of_stationarity(near).mean())
        values[f"{prefix}se"] = float(m.stationarity_entropy(near).mean())
    return values


_HHT_COLUMNS = ("alpha_power", "alpha_mode_hz", "alpha_correlation", "peak_hz", "ds", "se")
_HHT_COLUMNS += ("stft_ds", "stft_se", "morlet_ds", "morlet_se", "marginal_entropy")
_HHT_COLUMNS += tuple(f"{kind}_{band}" for kind in ("marginal", "ds", "se") for band in BANDS_HZ)

_ALL = (
    Protocol(
        name="tsai",
        paper="Tsai's dissertation (2014), chapters 3 and 4; Tsai et al. 2015",
        rate=256,
        epoch_s=30,
        fixed={"m": 2, "r": 0.15, "scales": len(SCALES)},
        adjustable=("measures", "detrend", "emd", "cutoff_hz"),
        groups={
            "sampen": ("sampen",),
            "bands": BAND_FIELDS,
            "mse": ("slope1", "slope2", *SHARED_COLUMNS, *MSE_COLUMNS),
        },
        steps=_tsai,
    ),
    Protocol(
        name="abasolo",
        paper="Abásolo et al. 2006",
        rate=256,
        epoch_s=5,
        fixed={"m": 1, "r": 0.25, "band_hz": (0.5, 40)},
        adjustable=("measures",),
        groups={"sampen": ("sampen",), "spectral_entropy": ("spectral_entropy",)},
        steps=_abasolo,
    ),
    Protocol(
        name="frantzidis",
        paper="Frantzidis et al., What are the symbols of Alzheimer?",
        rate=500,
        epoch_s=20,
        fixed={"pe_order": 5, "pe_lag": _MAIN_LAG, "lags": tuple(LAGS)},
        adjustable=("measures",),
        groups={"pe": ("pe", *_PE_COLUMNS)},
        steps=_frantzidis,
    ),
    Protocol(
        name="hht",
        paper="Tsai's dissertation (2014), chapter 2",
        rate=256,
        epoch_s=30,
        fixed={"ensemble": 100, "noise": 0.2, "reference_lead": _REFERENCE_LEAD},
        adjustable=("cutoff_hz",),
        groups={"hht": _HHT_COLUMNS},
        steps=_hht,
    ),
)
PROTOCOLS = {protocol.name: protocol for protocol in _ALL}


def protocol_named(name: str) -> Protocol:
    protocol = PROTOCOLS.get(name.strip().lower().replace("á", "a"))
    if protocol is None:
        raise EntrowatchError(f"--protocol must be one of {', '.join(PROTOCOLS)}, not {name!r}.")
    return protocol
