"""Whether mains is strong enough to shape a protocol's values. The papers have no notch."""

import numpy as np

from ..arrays import Floats

STRONG_SHARE = 0.15**2  # From SampEn's own tolerance on, mains changes which samples match.


def mains_shares(x: Floats, rate: float) -> dict[int, Floats]:
    """Return each lead's power at 50 and 60 Hz beyond that of the frequencies around, over its power at 1-45 Hz."""
    hz = np.fft.rfftfreq(x.shape[1], 1 / rate)
    power = np.abs(np.fft.rfft((x - x.mean(axis=1, keepdims=True)) * np.hanning(x.shape[1]))) ** 2
    eeg = np.maximum(power[:, (hz >= 1) & (hz <= 45)].sum(axis=1), 1e-300)
    shares = {}
    for mains in (50, 60):
        away = np.abs(hz - mains)
        line = power[:, away <= 0.5]
        around = power[:, (away > 1) & (away <= 4)]
        shares[mains] = (line.sum(axis=1) - 3 * line.shape[1] * around.mean(axis=1)) / eeg
    return shares
