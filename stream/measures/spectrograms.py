"""Power over frequency and time: the grid that all such spectra share, and the STFT and Morlet ones."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import EntrowatchError
from .checks import as_signal, positive

STEP_HZ = 0.5
TOP_HZ = 40.0
FRAME_S = 0.125


class Spectrogram(NamedTuple):
    frequencies: Floats
    """In Hz."""
    times: Floats
    """The middle of each frame, in seconds."""
    power: Floats
    """(frequencies, times), in the signal's unit squared. A tone of amplitude a peaks at a²/2."""


def stft_spectrum(
    x: ArrayLike,
    fs: float,
    segment_s: float = 2.0,
    *,
    step_hz: float = STEP_HZ,
    top_hz: float = TOP_HZ,
    frame_s: float = FRAME_S,
) -> Spectrogram:
    """Return SciPy's short-time Fourier transform with a Hann window, on the grid of `hilbert_spectrum`.

    Parameters
    ----------
    x : array of shape (n,)
        One lead, with no NaN.
    fs : float
        The sampling rate, in Hz.
    segment_s : float
        The length of a segment, in seconds.
    step_hz : float
        Between frequencies.
    top_hz : float
        The highest frequency.
    frame_s : float
        Between times.

    Returns
    -------
    Spectrogram
        Power by frequency and time.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> spectrum = stft_spectrum(alpha, 256)
    >>> float(spectrum.frequencies[spectrum.power.mean(axis=1).argmax()])
    10.0
    """
    from scipy.signal import ShortTimeFFT, get_window

    signal = _centred(x)
    frequencies, times, frame = grid(len(signal), fs, step_hz, top_hz, frame_s)
    size = max(2, min(round(positive("segment_s", segment_s) * fs), len(signal)))
    points = round(fs / step_hz) * int(np.ceil(size / round(fs / step_hz)))
    stft = ShortTimeFFT(np.asarray(get_window("hann", size)), frame, fs, mfft=points, scale_to="magnitude")
    power = 2 * np.abs(stft.stft(signal, 0, len(times), k_offset=frame // 2, padding="even")) ** 2
    return Spectrogram(frequencies, times, power[np.rint(frequencies / stft.delta_f).astype(int)])


def morlet_spectrum(
    x: ArrayLike,
    fs: float,
    cycles: float = 7.0,
    *,
    step_hz: float = STEP_HZ,
    top_hz: float = TOP_HZ,
    frame_s: float = FRAME_S,
) -> Spectrogram:
    """Return MNE's Morlet wavelet transform, on the grid of `hilbert_spectrum`.

    A wavelet has `cycles` cycles, or fewer where those would last over half the signal.

    Parameters
    ----------
    x : array of shape (n,)
        One lead, with no NaN.
    fs : float
        The sampling rate, in Hz.
    cycles : float
        In each wavelet.
    step_hz : float
        Between frequencies.
    top_hz : float
        The highest frequency.
    frame_s : float
        Between times.

    Returns
    -------
    Spectrogram
        Power by frequency and time.

    Examples
    --------
    >>> t = np.arange(2560) / 256
    >>> alpha = 20 * np.sin(2 * np.pi * 10 * t)
    >>> spectrum = morlet_spectrum(alpha, 256)
    >>> float(spectrum.frequencies[spectrum.power.mean(axis=1).argmax()])
    10.0
    """
    from mne.time_frequency import morlet, tfr_array_morlet

    signal = _centred(x)
    frequencies, times, frame = grid(len(signal), fs, step_hz, top_hz, frame_s)
    counts = np.minimum(positive("cycles", cycles), frequencies * len(signal) / fs / 2)
    power = tfr_array_morlet(signal[None, None], fs, frequencies, counts, output="power", verbose="error")  # pyright: ignore[reportArgumentType]
    gains = np.array([np.abs(wavelet).sum() for wavelet in morlet(fs, frequencies, counts)])  # pyright: ignore[reportArgumentType]
    framed = np.asarray(power)[0, 0, :, : len(times) * frame].reshape(len(frequencies), -1, frame)
    return Spectrogram(frequencies, times, 2 * framed.mean(axis=2) / gains[:, None] ** 2)


def grid(n: int, fs: float, step_hz: float, top_hz: float, frame_s: float) -> tuple[Floats, Floats, int]:
    """Return a spectrogram's frequencies, its times, and the number of samples in a frame."""
    top = min(positive("top_hz", top_hz), positive("fs", fs) / 2 - positive("step_hz", step_hz) / 2)
    frame = max(1, round(positive("frame_s", frame_s) * fs))
    if top < step_hz:
        raise EntrowatchError(f"step_hz, {step_hz:g}, must be below both top_hz and half the rate.")
    needed = max(2 * frame, 16)
    if n < needed:
        raise EntrowatchError(f"A spectrum over time needs at least {needed} samples, but there are {n}.")
    frequencies = step_hz * np.arange(1.0, int(top / step_hz + 1e-9) + 1)
    return frequencies, (np.arange(n // frame, dtype=np.float64) + 0.5) * frame / fs, frame


def _centred(x: ArrayLike) -> Floats:
    signal = as_signal(x)
    if np.isnan(signal).any():
        first = np.flatnonzero(np.isnan(signal))[0]
        raise EntrowatchError(f"This spectrum needs an unbroken signal, but sample {first} is not a number.")
    return signal - signal.mean() if len(signal) else signal
