"""The last seconds of EEG, filtered for display."""

import numpy as np

from ...stream.messages import Waveform
from ..client.trends import Array

LOW_HZ = 0.5
HIGH_HZ = 40.0
_KEPT_S = 16.0
_DRAWN_HZ = 128.0
_LARGEST_STEP_UV = 5000.0  # So that a trace is back within seconds of any jump.


class ViewFilter:
    """Removes offset, drift and mains. It filters differences, so neither an offset nor a NaN makes it ring."""

    def __init__(self, fs: float, n_channels: int, low_hz: float = LOW_HZ, high_hz: float = HIGH_HZ) -> None:
        from scipy import signal

        self._filter = signal.sosfilt
        high_pass = np.array(signal.butter(2, min(low_hz, 0.3 * fs), "highpass", fs=fs, output="sos"))
        high_pass[0, 1:3] = -high_pass[0, 0], 0  # Differencing supplies the other zero.
        low_pass = np.array(signal.butter(4, min(high_hz, 0.4 * fs), fs=fs, output="sos"))
        notches = [np.concatenate(signal.iirnotch(hz, 5, fs)) for hz in (50, 60) if hz < 0.49 * fs]
        self._sections = np.vstack([high_pass, low_pass, *notches])
        self._state = np.zeros((len(self._sections), n_channels, 2))
        self._last = np.full((n_channels, 1), np.nan)

    def __call__(self, samples: Array) -> Array:
        steps = np.diff(samples, prepend=self._last)
        self._last = samples[:, -1:]
        steps = np.where(np.isnan(steps), 0, steps).clip(-_LARGEST_STEP_UV, _LARGEST_STEP_UV)
        filtered, self._state = self._filter(self._sections, steps, zi=self._state)
        return np.where(np.isnan(samples), np.nan, filtered)


class Trace:
    """A ring buffer of one kind of waveform. NaN is an unusable sample, and infinity one that never came."""

    def __init__(self, first: Waveform) -> None:
        self.fs = first.fs
        self._shape = (first.run, first.fs, first.n_channels)
        self._ring = np.full((first.n_channels, round(_KEPT_S * first.fs)), np.inf, np.float32)
        self._end = round(first.seconds * first.fs)
        self._filter = ViewFilter(first.fs, first.n_channels) if first.kind == "raw" else None

    @staticmethod
    def can_hold(piece: Waveform) -> bool:
        plausible = piece.fs >= 4 and piece.fs * piece.n_channels <= 2**21 and abs(piece.seconds) < 1e10
        return plausible and bool(piece.samples)

    def continues_with(self, piece: Waveform) -> bool:
        return (piece.run, piece.fs, piece.n_channels) == self._shape

    @property
    def end_s(self) -> float:
        return self._end / self.fs

    def add(self, piece: Waveform) -> None:
        size = self._ring.shape[1]
        start = round(piece.seconds * self.fs)
        if start < self._end - 1:
            return
        samples = np.frombuffer(piece.samples, "<f4").reshape(piece.n_channels, -1)
        samples = np.where(np.isfinite(samples), samples, np.nan).astype(float).clip(-1e9, 1e9)
        if start > self._end:
            self._ring[:, np.arange(max(self._end, start - size), start) % size] = np.inf
            self._filter = self._filter and ViewFilter(self.fs, piece.n_channels)
        self._end = start + samples.shape[1]
        samples = (self._filter(samples) if self._filter else samples)[:, -size:]
        self._ring[:, np.arange(self._end - samples.shape[1], self._end) % size] = samples

    def latest(self, span_s: float, leads: slice) -> tuple[Array, Array]:
        """Return seconds and (leads, n) samples, averaged down to about the rate that a screen can show."""
        block = max(1, int(self.fs / _DRAWN_HZ))
        end = self._end // block
        start = end - int(min(span_s, _KEPT_S - 1) * self.fs / block)
        samples = self._ring[leads].take(np.arange(start * block, end * block) % self._ring.shape[1], axis=1)
        means = sum(samples[:, offset::block] for offset in range(block)) / np.float32(block)
        return (np.arange(start, end) + 0.5) * block / self.fs, np.asarray(means)
