"""The measures: arrays in, numbers out. NaN in marks an unusable sample, and NaN out an undefined value."""

from .modes import emd, mean_frequency
from .multiscale import mse_slopes, multiscale_entropy
from .permutation import permutation_entropy, permutation_entropy_by_lag
from .sampen import sample_entropy
from .spectral import band_powers, power_spectrum, spectral_entropy
from .trends import emd_detrend, highpass_detrend, polynomial_detrend

__all__ = [
    "band_powers",
    "emd",
    "emd_detrend",
    "highpass_detrend",
    "mean_frequency",
    "mse_slopes",
    "multiscale_entropy",
    "permutation_entropy",
    "permutation_entropy_by_lag",
    "polynomial_detrend",
    "power_spectrum",
    "sample_entropy",
    "spectral_entropy",
]
