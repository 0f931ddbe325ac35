"""A recording bed's memory, and the cost of summing up its days, as they add up: python bench_months.py [DAYS] [LEADS]

On a made-up clock, it records 50 s of real EEG each noon and each night, with a mark.
"""

import logging
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import psutil
from entrowatch.devices.simulator import montage
from entrowatch.stream import Settings
from entrowatch.stream.messages import AddMark
from harness import RECORDINGS, machine
from support.beds import fed_bed
from support.signals import resting

NOON = datetime(2026, 1, 5, 12).timestamp()


def main(folder, days=90, leads=19):
    x = resting(RECORDINGS)[:leads]
    print(machine())
    with fed_bed(folder, montage(19)[:leads], start=NOON, settings=Settings(hop_s=5)) as feed:
        for sitting in range(2 * days):
            first = 256 * (sitting % 120)
            feed.push(x[:, first : first + 40 * 256], NOON + 12 * 3600 * sitting - feed.stamp, size=2560)
            feed.send(AddMark("Dose"))
            feed.days()
            feed.push(x[:, first + 40 * 256 : first + 50 * 256], size=2560)
            start = time.process_time()
            feed.days()
            refresh_ms = 1000 * (time.process_time() - start)
            feed.heard.clear()
            if sitting + 1 in (4, 14, 60, 120, 2 * days):
                memory_mb = psutil.Process().memory_info().rss / 1e6
                print(f"day {(sitting + 1) // 2}: {memory_mb:.0f} MB resident, a refresh takes {refresh_ms:.0f} ms")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *map(int, sys.argv[1:]))
