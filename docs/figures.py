"""Draws the dissertation's Figures 5 and 6 from made-up signals, and prints their numbers.

python docs/figures.py
"""

from pathlib import Path

import numpy as np
from entrowatch.stream.arrays import Floats
from entrowatch.stream.measures import emd_detrend, highpass_detrend, polynomial_detrend, sample_entropy

FS = 256
SLOPES = np.linspace(0, 0.5, 6)  # In SDs of the noise a second.
SEEDS = range(20)
SINE_FS = 32
SINE_S = 120


def pink_noise(seed: int) -> Floats:
    """30 s of 1/f noise from 1 Hz up, like EEG with no trend, with an SD of 1."""
    hz = np.fft.rfftfreq(30 * FS, 1 / FS)
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=30 * FS))
    x = np.fft.irfft(np.where(hz >= 1, white / np.sqrt(np.maximum(hz, 1)), 0))
    return x / x.std()


def entropy_by_slope(seed: int) -> dict[str, list[float]]:
    """Figure 5: SampEn at each of SLOPES."""
    measures = [pink_noise(seed) + slope * np.arange(30 * FS) / FS for slope in SLOPES]
    return {
        "With the trend": [sample_entropy(x) for x in measures],
        "After the EMD detrend": [sample_entropy(emd_detrend(x, FS)) for x in measures],
    }


def sine_on_a_trend(seed: int) -> tuple[Floats, Floats, Floats]:
    """Times; a 0.2 Hz sine of amplitude 1; and that sine on lines of random slope, 15 s each."""
    t = np.arange(SINE_S * SINE_FS) / SINE_FS
    slopes = np.random.default_rng(seed).uniform(-0.4, 0.4, SINE_S // 15)
    sine = np.sin(2 * np.pi * 0.2 * t)
    return t, sine, sine + np.cumsum(slopes[(t // 15).astype(int)]) / SINE_FS


def recoveries(x: Floats) -> dict[str, Floats]:
    """Figure 6: what each detrend makes of it. EMD and the filter have the same cutoff."""
    return {
        "Polynomial, degree 1": polynomial_detrend(x, 1),
        "Polynomial, degree 6": polynomial_detrend(x, 6),
        "High-pass, 0.15 Hz": highpass_detrend(x, SINE_FS, 0.15),
        "EMD": emd_detrend(x, SINE_FS, 0.15),
    }


def errors(seed: int) -> dict[str, float]:
    """The rms distance of each recovery from the sine."""
    _, sine, x = sine_on_a_trend(seed)
    return {name: float(np.sqrt(np.mean((y - sine) ** 2))) for name, y in recoveries(x).items()}


def draw(folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 2.8), layout="constrained")
    signals, entropies = figure.subplots(1, 2)
    t = np.arange(30 * FS) / FS
    for slope, colour in zip(SLOPES[[5, 2, 0]], ("#d55e00", "#e69f00", "black"), strict=True):
        signals.plot(t, pink_noise(0) + slope * t, color=colour, linewidth=0.3)
    signals.set(xlabel="Seconds", ylabel="SDs of the noise", title="1/f noise on linear trends")
    for name, values in entropy_by_slope(0).items():
        entropies.plot(SLOPES, values, "o-", label=name)
        print(f"{name}: SampEn {values[0]:.2f} with no slope, {values[-1]:.2f} at the steepest")
    entropies.set(xlabel="Slope, in SDs a second", ylabel="SampEn")
    entropies.legend(frameon=False)
    figure.savefig(folder / "trend-and-sampen.png", dpi=100)

    figure = Figure(figsize=(8, 5.6), layout="constrained")
    top, *rows = figure.subplots(5, 1, sharex=True)
    t, sine, x = sine_on_a_trend(0)
    top.plot(t, x, color="black", linewidth=0.9)
    top.set_title("A 0.2 Hz sine on a piecewise-linear trend", fontsize=10)
    for axes, (name, y) in zip(rows, recoveries(x).items(), strict=True):
        axes.plot(t, sine, color="#c4c8cf", linewidth=2.5)
        axes.plot(t, y, color="#0072b2", linewidth=0.9)
        axes.set_title(f"{name}: rms error {errors(0)[name]:.2f}", fontsize=10)
        print(f"{name}: median rms error {np.median([errors(seed)[name] for seed in SEEDS]):.3f}")
    rows[-1].set(xlabel="Seconds")
    figure.savefig(folder / "sine-on-a-trend.png", dpi=100)
    ahead = sum(errors(seed)["EMD"] < errors(seed)["High-pass, 0.15 Hz"] for seed in SEEDS)
    print(f"EMD does better than the high-pass on {ahead} of {len(SEEDS)} trends")
    for cutoff in (0.1, 0.075, 0.05):
        cases = [sine_on_a_trend(seed) for seed in SEEDS]
        rms = [np.sqrt(np.mean((highpass_detrend(x, SINE_FS, cutoff) - sine) ** 2)) for _, sine, x in cases]
        print(f"High-pass, {cutoff} Hz: median rms error {np.median(rms):.3f}")


if __name__ == "__main__":
    folder = Path(__file__).with_name("images")
    folder.mkdir(exist_ok=True)
    draw(folder)
