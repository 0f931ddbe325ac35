"""`analyze` of a night of one lead at 256 Hz, with every measure: python bench_night.py [HOURS]"""

import os
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
from harness import RECORDINGS, machine
from scipy.signal import resample_poly
from support.commands import finish
from support.signals import sleep


def main(path, hours=8.0):
    seconds = round(3600 * hours)
    x = np.resize(resample_poly(sleep(RECORDINGS)[0], 64, 25), 256 * seconds)
    edfio.Edf([edfio.EdfSignal(x, 256, label="C3", physical_dimension="uV")]).write(path)
    print(machine())
    start = time.perf_counter()
    code, _, err = finish("analyze", path, "--out", path.with_suffix(".csv"))
    assert code == 0, err
    took_s = time.perf_counter() - start
    busy_s = os.times().children_user + os.times().children_system
    print(f"{took_s:.1f} s, {1000 * took_s / seconds:.2f} ms for each second of EEG; {busy_s:.1f} s of processor time")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch) / "night.edf", *map(float, sys.argv[1:]))
