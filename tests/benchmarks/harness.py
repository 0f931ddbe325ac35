"""What the benchmarks share. Importing it puts the tests' helpers on the path."""

import os
import platform
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
RECORDINGS = Path(os.environ.get("ENTROWATCH_RECORDINGS") or sys.exit("Set ENTROWATCH_RECORDINGS first."))


def seconds_for(work, repeats):
    """The median of some calls, after one that compiles."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[repeats // 2]


def machine():
    return f"{platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}"
