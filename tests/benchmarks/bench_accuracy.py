"""How near streamed SampEn is to the papers' way, how little dirt moves it, and how much EEG stays usable."""

import numpy as np
from entrowatch.stream.measures import emd_detrend, sample_entropy
from harness import RECORDINGS
from support.signals import DIRT, analyse, resting, sleep


def row(name, moved):
    medians = np.median(moved, axis=1)
    print(f"| {name} | {np.median(medians):.3f} | {medians.max():.3f} | {moved[14].max():.3f} | {moved.max():.3f} |")


def main():
    leads, native, ends = resting(RECORDINGS), analyse(resting(RECORDINGS, 500), 500), np.arange(30, 180, 5)
    windows = [[x[(end - 30) * 256 : end * 256] for end in ends] for x in leads]
    papers = [[sample_entropy(emd_detrend(window, 256, engine="pyemd")) for window in lead] for lead in windows]
    print("| | Median, typical lead | Median, worst lead | Largest, O1 | Largest, any lead |")
    row("PyEMD on each whole window", np.abs(native.sampen[:, ends - 1] - papers))
    clean = analyse(leads).sampen
    for name, (spoil, _) in DIRT.items():
        row(name, np.abs(analyse(spoil(leads)).sampen - clean)[:, 29:])
    steps = np.sqrt(np.mean(np.diff(native.sampen[:, 29:]) ** 2, axis=1))
    print(
        f"step: {steps.min():.4f} to {steps.max():.4f} rms; "
        f"usable, worst lead: {(native.causes == 0).mean(1).min():.1%}"
    )
    x, stages = sleep(RECORDINGS)
    night = analyse(x, 100)
    usable = (night.causes[0, : len(stages) * 256] == 0).reshape(-1, 256)
    for name, stage in (("N3", 1), ("REM", 4)):
        chosen = stages == stage
        print(f"{name}: {usable[chosen].mean():.1%} usable, SampEn {np.nanmedian(night.sampen[0][chosen]):.2f}")


if __name__ == "__main__":
    main()
