"""Fit the figures of stream/cleaning/contact.py, on white noise and the open inputs of the fitted wearers."""

import numpy as np
from entrowatch.stream import Settings
from entrowatch.stream.causes import MEASURED
from entrowatch.stream.cleaning.contact import SEGMENTS, SIGNS, ContactJudge
from entrowatch.stream.cleaning.notch import Notch
from harness import RECORDINGS
from support import trust

CAUGHT = 0.99  # Of the leads that come off, within so many seconds:
WITHIN_S = 13


def follow(x):
    """Yield the signs and the life of the leads x, after each second."""
    judge = ContactJudge(len(x), 256, Settings().muscle_uv)
    notch = Notch(256.0, "both", 512)
    for stop in range(512, x.shape[1] + 1, 256):
        raw = x[:, stop - 512 : stop].copy()
        judge.mark(raw, notch(raw, np.zeros(raw.shape, np.uint8)), np.full(raw.shape, MEASURED, np.uint8), 0)
        yield judge.followed.means_db[:, : len(SIGNS), -1].copy(), judge.followed.life.copy()


def signs_in(x):
    return np.vstack([signs for signs, _ in follow(x)][SEGMENTS:])


def main():
    runs = [trust.wearer(path) for path in trust.wearer_runs(RECORDINGS, held_out=False)]
    runs = np.array([x[:, : 200 * 256] for x in runs if x.shape[1] >= 200 * 256 and trust.is_open(x[4])])
    in_open = signs_in(runs[:, 4])
    in_white = signs_in(trust.white(runs[:, 4].shape))
    noise_db = np.maximum(np.median(in_open, axis=0), np.median(in_white, axis=0))
    for sign, level, spread in zip(SIGNS, noise_db, in_white.std(axis=0), strict=True):
        print(f"Sign({sign.upper!r}, {sign.lower!r}, {level:.2f}, {spread:.2f}),")
    least = []
    for k, start_s in enumerate(range(0, 160, 10)):
        x = runs[:, :, start_s * 256 : (start_s + 20 + WITHIN_S) * 256]
        for noise in (x[:, 4], (0.5, 2, 5, 25)[k // 4] * trust.white(x[:, 4].shape, k)):
            coming_off = np.hstack([x[:, k % 4, : 20 * 256], noise[:, 20 * 256 :]])
            least.extend(np.nanmin([life for _, life in follow(coming_off)][18:], axis=0, initial=99))
    print(f"With the signs as they stand in contact.py, LEAST_LIFE = {np.quantile(least, CAUGHT):.1f}")


if __name__ == "__main__":
    main()
