"""Simulates EEG: 1/f background, waxing alpha, drift, blinks and slowing, and other spells on request."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..stream.arrays import Floats
from ..stream.errors import EntrowatchError
from ..stream.source import Chunk, Marker, SourceInfo
from ..stream.source.channels import modern_name

_MONTAGES = {
    1: "O1",
    4: "Fp1 Fp2 O1 O2",
    19: "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2",
    64: "Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 "
    "T9 T7 C5 C3 C1 Cz C2 C4 C6 T8 T10 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 "
    "PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz",
}
# How far back each row of electrodes lies, from the forehead to the occiput.
_DEPTHS = {"Fp": 0, "AF": 0.12, "F": 0.25, "FC": 0.38, "FT": 0.38, "CP": 0.62, "TP": 0.62, "P": 0.75}
_DEPTHS |= {"PO": 0.88, "O": 1, "I": 1}
_BACKGROUND = ((1, 0.7), (1, 2.5), (2, 8), (3, 24))  # Orders and corners. The skull lets little through above.
_CHUNK_S = 2
_MEMORY_S = 6  # The length of the noise filters.
_RAMP_S = 8.0
_BURST_S = 2.0
_BURST_EVERY_S = 6.0
_LOWEST_HZ = 64
_HIGHEST_HZ = 16384


@dataclass(frozen=True)
class Spell:
    """A recurring stretch of one kind of EEG or artefact. "A lead off" affects the last lead."""

    kind: Literal["blinks", "muscle", "slowing", "a lead off", "suppression"]
    start_s: float
    length_s: float
    every_s: float = 480.0

    def inside_s(self, t: Floats) -> Floats:
        """Return each time's distance from the nearer end of the spell, which is negative outside it."""
        into = np.where(t >= self.start_s, (t - self.start_s) % self.every_s, -1.0)
        return np.minimum(into, self.length_s - into)


_SLOWING = Spell("slowing", 50, 50, every_s=180)
DEMO_SPELLS = (
    Spell("blinks", 66, 12),
    Spell("muscle", 80, 20),
    Spell("slowing", 102, 60),
    Spell("a lead off", 210, 30),
    Spell("suppression", 300, 60),
)


def montage(count: int) -> tuple[str, ...]:
    """Return the names of a standard montage of 1, 4, 19 or 64 electrodes."""
    if count not in _MONTAGES:
        raise EntrowatchError(f"There is no montage of {count} channels. Choose 1, 4, 19 or 64.")
    return tuple(_MONTAGES[count].split())


@dataclass(frozen=True)
class Simulation:
    info: SourceInfo
    seed: int
    spells: tuple[Spell, ...] = ()
    """The spells, which markers announce. With none, the EEG has blinks, and slows at 50 s and every 3 minutes."""
    waits: Callable[[float], bool] = lambda seconds: False
    """A function of the story's time. While it returns True, the EEG goes on but no spell comes nearer."""

    def chunks(self) -> Iterator[Chunk]:
        """Yield chunks without end, stamped from 0. The same seed gives the same chunks."""
        fs = self.info.fs
        count = len(self.info.channels)
        rng = np.random.default_rng(self.seed)
        rows = [modern_name(name).rstrip("0123456789zh") for name in self.info.channels]
        depth = np.array([_DEPTHS.get(row, 0.5) for row in rows])[:, None]
        # A sum of low-passes, each as strong as the next, falls as 1/f.
        background = [_Noise(rng, count, fs, order, corner_hz) for order, corner_hz in _BACKGROUND]
        alpha = _Noise(rng, count + 1, fs, 2, (9.2, 10.8))
        slow = _Noise(rng, count, fs, 2, (2, 4.5))
        phases = rng.uniform(0, 2 * np.pi, (2, count, 1))
        hiss = _Noise(np.random.default_rng([self.seed, 1]), count, fs, 1, 0.4 * fs)
        muscle = _Noise(np.random.default_rng([self.seed, 2]), count, fs, 1, (12, min(110, 0.45 * fs)))
        size = round(_CHUNK_S * fs)
        start = 0
        blink_s = 6.0
        story_s = 0.0
        while True:
            t = np.arange(start, start + size) / fs
            start += size
            story = t - t[0] + story_s
            slowings = [spell.inside_s(story) for spell in self.spells or [_SLOWING] if spell.kind == "slowing"]
            slowing = np.clip(np.max([np.zeros(size), *slowings], axis=0) / _RAMP_S, 0, 1)
            waxing = (1 + 0.45 * np.sin(2 * np.pi * t / 7.3)) * (1 - 0.8 * slowing)
            rhythm = alpha.draw(size)
            samples = 4.5 * (1 - 0.5 * slowing) * sum(noise.draw(size) for noise in background)
            samples += (2 + 11 * depth**2) * waxing * (0.8 * rhythm[:1] + 0.6 * rhythm[1:])
            samples += 16 * slowing * slow.draw(size)
            samples += 18 * np.sin(0.31 * t + phases[0]) + 8 * np.sin(0.83 * t + phases[1])
            if not self.spells:
                samples += _blink(t - blink_s, depth)
            if t[-1] > blink_s + 0.5:
                blink_s += rng.uniform(8, 20)
            for spell in self.spells:
                within = spell.inside_s(story) >= 0
                if spell.kind == "blinks":
                    samples += within * _blink((story - spell.start_s) % 4 - 1, depth)
                elif spell.kind == "muscle":
                    samples += 6 * within * muscle.draw(size)
                elif spell.kind == "a lead off":
                    hum = 40 * np.sin(2 * np.pi * 50 * t) if fs > 125 else 0
                    samples[-1] = np.where(within, 12 * hiss.draw(size)[0] + hum, samples[-1])
                elif spell.kind == "suppression":
                    between_bursts = within * (t % _BURST_EVERY_S >= _BURST_S)
                    samples = np.where(between_bursts, 0.8 * hiss.draw(size), samples)
            waits = self.waits(story_s)
            yield Chunk(samples, t, () if waits else self._markers(story_s, t[0]))
            story_s += 0.0 if waits else size / fs

    def _markers(self, story_s: float, stamp: float) -> tuple[Marker, ...]:
        """Return a marker if the spell at this chunk's middle differs from the last chunk's. Skip a brief rest."""
        before, now, after = (self._caption(story_s + _CHUNK_S * k) for k in (-0.5, 0.5, 1.5))
        is_news = (now != before or not story_s) and now == after
        return (Marker(stamp, now),) if self.spells and is_news else ()

    def _caption(self, seconds: float) -> str:
        kinds = [spell.kind for spell in self.spells if spell.inside_s(np.array(seconds)) >= 0]
        return kinds[0].capitalize() if kinds else "Rest"


def _blink(t: Floats, depth: Floats) -> Floats:
    return 170 * np.exp(-7 * depth) * np.exp(-0.5 * (t / 0.07) ** 2)


def simulate(
    channels: Sequence[str] = montage(4), fs: float = 256, seed: int = 0, spells: Sequence[Spell] = ()
) -> Simulation:
    """Return an endless recording, with `info` and `chunks()` like a file's."""
    if not channels or len(set(channels)) < len(channels):
        raise EntrowatchError("The simulator needs one or more channel names, all different, such as O1,O2.")
    if not _LOWEST_HZ <= fs <= _HIGHEST_HZ:
        raise EntrowatchError(f"The simulator runs at {_LOWEST_HZ} to {_HIGHEST_HZ} Hz, not {fs:g}.")
    info = SourceInfo(
        "Simulated EEG", "simulator", float(fs), tuple(channels), origin="simulated", dated=False, exact=True
    )
    return Simulation(info, seed, tuple(spells))


class _Noise:
    """Filtered white noise of unit variance, continuous from one draw to the next."""

    def __init__(
        self,
        rng: np.random.Generator,
        count: int,
        fs: float,
        order: int,
        band_hz: float | tuple[float, float],
    ) -> None:
        self._rng = rng
        self._white = np.zeros((count, round((_MEMORY_S + _CHUNK_S) * fs)))
        size = self._white.shape[1]
        response = _butterworth(np.fft.rfftfreq(size, 1 / fs), fs, order, band_hz)
        self._response = response / np.linalg.norm(np.fft.irfft(response, size))

    def draw(self, size: int) -> Floats:
        """Return the next `size` samples, which must be at most one chunk."""
        self._white = np.hstack([self._white[:, size:], self._rng.standard_normal((len(self._white), size))])
        return np.fft.irfft(np.fft.rfft(self._white) * self._response, self._white.shape[1])[:, -size:]


def _butterworth(hz: NDArray, fs: float, order: int, band_hz: float | tuple[float, float]) -> NDArray[np.complex128]:
    """Return the response of a digital low-pass or band-pass. Importing SciPy's would double `demo`'s start-up."""
    s = 1j * np.tan(np.pi * np.clip(hz / fs, 1e-12, 0.5))
    corners = np.tan(np.pi * np.array(band_hz) / fs)
    s = (s * s + corners.prod()) / (s * np.ptp(corners)) if isinstance(band_hz, tuple) else s / corners
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    return 1 / np.prod(s[:, None] - poles, axis=1)
