"""How far a reading with no delay lies from the delayed one, and how soon it comes over LSL."""

import time

import entrowatch
import numpy as np
from entrowatch.devices.files import open_file
from harness import RECORDINGS, machine
from support.outlets import Outlet
from support.signals import analyse

MEASURES = ("sampen_band", "sampen", "pe_band", "alpha_rel")
FILES = {
    "Clinical": [RECORDINGS / "clinical/rest-19ch.edf"],
    "Muse": sorted((RECORDINGS / "wearers").glob("*.edf"))[::8],
}
SECONDS = 90
LEADS = ("Fp1", "T3", "C4", "O1", "TP9", "AF7", "AF8", "TP10")


def samples(path):
    file = open_file(path)
    x = np.hstack([chunk.samples for chunk in file.chunks()])
    return x[[name in LEADS for name in file.info.channels], : round(SECONDS * file.info.fs)], file.info.fs


def both(path, window_s):
    """For each measure and for quality, (delayed and not, leads, readings), from the first full window on."""
    x, fs = samples(path)
    chosen = {"window_s": window_s, "hop_s": 0.75, "measures": ("sampen_band", "sampen", "pe_band", "bands")}
    results = [analyse(x, fs, delay_s=delay_s, **chosen) for delay_s in (3, 0)]
    first = int(max(window_s, 10) / 0.75)
    return {name: np.array([getattr(r, name)[:, first:] for r in results], float) for name in (*MEASURES, "quality")}


def distances():
    print(f"| Recordings | Window | {' | '.join(MEASURES)} | Reliable only with no delay | Only with the delay |")
    for name, paths in FILES.items():
        for window_s in (2, 30):
            found = [both(path, window_s) for path in paths]
            joined = {key: np.concatenate([one[key] for one in found], axis=1) for key in found[0]}
            delayed, at_once = joined["quality"] >= 50
            cells = []
            for measure in MEASURES:
                pairs = joined[measure][:, delayed & at_once]
                moved = pairs[1] - pairs[0]
                typical, worst = np.nanpercentile(np.abs(moved), [50, 95])
                spread = np.nanmedian(
                    [np.nanstd(row[ok]) for row, ok in zip(joined[measure][0], delayed, strict=True) if ok.sum() > 9]
                )
                cells.append(f"{typical:.4f}, {worst:.4f} (mean {np.nanmean(moved):+.4f}, SD in time {spread:.3f})")
            cells += [f"{(at_once & ~delayed).mean():.1%}", f"{(delayed & ~at_once).mean():.1%}"]
            print(f"| {name}, {len(paths)} | {window_s} s | {' | '.join(cells)} |", flush=True)


def lateness():
    """From the push of the packet that ends a window to the loop's body, with every measure."""
    for window_s in (2, 30):
        with Outlet("Amp", ("TP9", "AF7", "AF8", "TP10")) as outlet:
            pushed_at, push = {}, outlet.push

            def timed_push(count, stamps, pushed_at=pushed_at, push=push):
                pushed_at[stamps[-1] - outlet.clock() + time.time()] = time.time()
                push(count, stamps)

            outlet.push = timed_push
            outlet.run()
            late = []
            for reading in entrowatch.live("Amp", window_s=window_s, hop_s=0.25, delay_s=0):
                now = time.time()
                last_sample = reading.time - 1.5 / 256
                if reading.seconds > window_s + 2:
                    late.append(now - next(at for stamp, at in list(pushed_at.items()) if stamp >= last_sample))
                if len(late) == 120:
                    break
        typical, most, worst = 1000 * np.percentile(late, [50, 95, 100])
        print(f"window {window_s} s: median {typical:.0f} ms, 95% within {most:.0f} ms, worst {worst:.0f} ms")


if __name__ == "__main__":
    distances()
    lateness()
    print(machine())
