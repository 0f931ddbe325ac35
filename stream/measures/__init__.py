"""The measures, as functions of arrays. NaN marks an unusable sample in a signal, and an undefined result.

The functions below measure a whole signal, and `sliding.SlidingWindow` a stream. `table` declares the measures.
It may import only the shared types.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .band import eeg_band
    from .detrenders import emd_detrend, highpass_detrend, polynomial_detrend
    from .ensemble import eemd
    from .hilbert import (
        alpha_correlation,
        alpha_mode,
        alpha_power,
        degree_of_stationarity,
        hilbert_spectrum,
        marginal_entropy,
        marginal_spectrum,
        stationarity_entropy,
    )
    from .modes import emd, mean_frequency
    from .multiscale import mse_slopes, multiscale_entropy
    from .permutation import permutation_entropy, permutation_entropy_by_lag
    from .sampen import sample_entropy
    from .spectral import band_powers, power_spectrum, spectral_entropy
    from .spectrograms import Spectrogram, morlet_spectrum, stft_spectrum

__all__ = [
    "Spectrogram",
    "alpha_correlation",
    "alpha_mode",
    "alpha_power",
    "band_powers",
    "degree_of_stationarity",
    "eeg_band",
    "eemd",
    "emd",
    "emd_detrend",
    "highpass_detrend",
    "hilbert_spectrum",
    "marginal_entropy",
    "marginal_spectrum",
    "mean_frequency",
    "morlet_spectrum",
    "mse_slopes",
    "multiscale_entropy",
    "permutation_entropy",
    "permutation_entropy_by_lag",
    "polynomial_detrend",
    "power_spectrum",
    "sample_entropy",
    "spectral_entropy",
    "stationarity_entropy",
    "stft_spectrum",
]
_MODULES = (
    "band",
    "detrenders",
    "ensemble",
    "hilbert",
    "modes",
    "multiscale",
    "permutation",
    "sampen",
    "spectral",
    "spectrograms",
)


def __getattr__(name: str) -> Any:
    """Import the functions on first use. They bring numba with them, which the table of measures does not need."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for module_name in _MODULES:
        module = vars(import_module(f".{module_name}", __name__))
        globals().update({exported: module[exported] for exported in __all__ if exported in module})
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
