"""EEMD and the tsai protocol against their peers on one thread, and the memory of `analyze`.

ENTROWATCH_RECORDINGS=... python tests/benchmarks/bench_protocols.py

Times are processor time, without imports and compiling on either side.
"""

import contextlib
import csv
import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import antropy
import edfio
import numpy as np
import psutil
from entrowatch.monitor.offline.analyze import analyze
from entrowatch.stream import Settings
from entrowatch.stream.measures import eemd
from entrowatch.stream.source.hints import Hints
from PyEMD import EEMD, EMD
from scipy.signal import resample_poly, welch
from threadpoolctl import threadpool_limits

ENSEMBLE = 20


def timed(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def show(what, ours, theirs, peer, target):
    print(f"{what}: {ours:.3f} s, {peer} {theirs:.1f} s: {theirs / ours:.0f}x (target {target}x)", flush=True)


def ensemble(path):
    x = resample_poly(edfio.read_edf(path).signals[14].data, 256, 500)[: 30 * 256]
    peer = EEMD(trials=ENSEMBLE, noise_width=0.2 * x.std() / np.ptp(x), parallel=False)  # The same noise.
    peer.noise_seed(0)
    ours, _ = timed(lambda: eemd(x, ENSEMBLE, threads=1), 5)
    show(f"EEMD of 30 s, {ENSEMBLE} copies", ours, timed(lambda: peer.eemd(x))[0], "PyEMD", 40)


def plain_tsai(path):
    """The protocol as a researcher would script it, with no artefact rejection."""
    rows = []
    for signal in edfio.read_edf(path).signals[:19]:
        x = resample_poly(signal.data, 256, round(signal.sampling_frequency))
        for epoch in x[: len(x) // 7680 * 7680].reshape(-1, 7680):
            sifter = EMD()
            sifter.emd(epoch)
            modes = sifter.get_imfs_and_residue()[0]
            y = modes[np.count_nonzero(np.diff(modes < 0), axis=1) / 2 / 30 >= 1].sum(axis=0)
            coarse = (y[: len(y) // s * s].reshape(-1, s).mean(axis=1) for s in range(1, 21))
            curve = [antropy.sample_entropy(means, 2, tolerance=0.15 * y.std()) for means in coarse]
            slopes = np.polyfit(range(5), curve[:5], 1)[0], np.polyfit(range(15), curve[5:], 1)[0]
            rows.append((curve, slopes, welch(y, 256, nperseg=512)))
    return [curve[0] for curve, _, _ in rows]


def our_tsai(path):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        out = Path(folder) / "out.csv"
        analyze([path], out, Settings(), Hints(), "tsai", 0, None, 1, None)
        with out.open() as table:
            return [float(row["sampen"]) for row in csv.DictReader(table) if row["sampen"]]


def protocol(path):
    antropy.sample_entropy(np.random.default_rng(0).normal(size=500), 2, tolerance=0.15)
    ours, values = timed(lambda: our_tsai(path), 5)
    theirs, peers = timed(lambda: plain_tsai(path))
    # The script also measures the epochs that we reject, and is not charged for those.
    show(f"tsai on {path.name}", ours, theirs * min(len(values) / len(peers), 1), "PyEMD + antropy", 30)
    means = f"{np.mean(values):.3f} against {np.mean(peers):.3f}"
    print(f"  {len(values)} epochs against {len(peers)}; mean SampEn {means}")


def peak_mb(*arguments):
    """Sampled, since a child's own record of its peak starts from its parent's size."""
    program = Path(sys.executable).with_name("entrowatch")
    process, peak = psutil.Popen([program, "analyze", *arguments], stderr=subprocess.DEVNULL), 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"analyze {arguments} failed")
    return peak / 1e6


def memory(path):
    leads = [resample_poly(s.data, 256, 500)[: 180 * 256] for s in edfio.read_edf(path).signals[14:16]]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for minutes in (3, 120):
            signals = [
                edfio.EdfSignal(np.tile(x, minutes // 3), 256, label=label, physical_dimension="uV")
                for label, x in zip(("O1", "O2"), leads, strict=True)
            ]
            edfio.Edf(signals).write(folder / f"{minutes}.edf")
        for what, flags in {"readings": [], "tsai": ["--protocol", "tsai"]}.items():
            peaks = [peak_mb(folder / f"{n}.edf", "--out", folder / "out.csv", *flags) for n in (3, 3, 120)]
            print(
                f"Peak memory, {what}, 2 leads: {peaks[1]:.0f} MB for 3 min, {peaks[2]:.0f} MB for 2 h",
                flush=True,
            )


if __name__ == "__main__":
    recordings = Path(os.environ.get("ENTROWATCH_RECORDINGS") or sys.exit("Set ENTROWATCH_RECORDINGS."))
    rest = recordings / "clinical/rest-19ch.edf"
    threadpool_limits(1)
    ensemble(rest)
    protocol(rest)
    protocol(recordings / "cohort/sub-001.edf")
    memory(rest)
