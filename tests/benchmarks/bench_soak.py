"""Days of EEG through `watch --record` at full speed, with faults: python bench_soak.py DAYS LEADS [FOLDER]

An hour of real EEG with gaps, NaN, a dead spell, artefacts and a clock step is looped, while the broker is
restarted or frozen every 40 s. FOLDER keeps the recording.
"""

import re
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
import psutil
from harness import RECORDINGS, machine
from support.brokers import Mosquitto, eventually
from support.commands import PROGRAM
from support.signals import resting

LONGEST_S = 7200


def faulty_hour(path, leads):
    x = resting(RECORDINGS)[14:15] if leads == 1 else resting(RECORDINGS)[:leads]
    x = np.hstack([x, x[:, ::-1]] * 11)[:, : 3600 * 256]
    t = np.arange(x.shape[1]) / 256
    x += 350 * np.exp(-0.5 * ((t % 47 - 6) / 0.08) ** 2) + 20 * np.sin(2 * np.pi * 50 * t)
    x[0, (t > 900) & (t < 1000)] = 0
    x[np.random.default_rng(0).random(x.shape) < 0.001] = np.nan
    kept = (np.abs(t - 1500) > 1) & (np.abs(t - 2500) > 10)
    stamps = 1.77e9 + t - 5 * (t > 3000)
    names = ",".join(["timestamps", *(f"E{k + 1}" for k in range(leads))])
    np.savetxt(path, np.vstack([stamps, x]).T[kept], "%.3f", ",", header=names, comments="")


class Tally:
    """A subscriber with a lasting session, so that the broker keeps for it what it has acknowledged."""

    def __init__(self, port):
        self.seen, self.seconds = Counter(), 0.0
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, "tally", clean_session=False)
        self.client.on_connect = lambda client, *_: client.subscribe("entrowatch/v1/+/readings", 1)
        self.client.on_message = self._count
        self.client.reconnect_delay_set(0.1, 0.1)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()

    def _count(self, _, __, message):
        seconds, run, seq = re.search(rb'"seconds":([^,]+),"run":"(\w+)","seq":(\d+)', message.payload).groups()
        self.seen[run.decode(), int(seq)] += 1
        self.seconds = max(self.seconds, float(seconds))


def main(days, leads, scratch, folder):
    faulty_hour(scratch / "hour.csv", leads)
    config = f"listener {{port}} 127.0.0.1\nallow_anonymous true\npersistence true\npersistence_location {scratch}/\n"
    with Mosquitto(scratch, config + "set_tcp_nodelay true\n") as broker:
        tally, memory, faults, began = Tally(broker.port), [], 0, time.monotonic()
        command = [
            PROGRAM,
            "watch",
            "--headless",
            "--speed",
            "max",
            "--record",
            folder,
            "--broker",
            broker.url,
        ]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": (scratch / "log").open("w")}
        with psutil.Popen([*command, scratch / "hour.csv", "--loop"], **quiet) as watcher:
            while tally.seconds < days * 86400 and time.monotonic() - began < LONGEST_S and watcher.poll() is None:
                time.sleep(0.1)
                memory.append((tally.seconds, watcher.memory_info().rss / 1e6))
                if time.monotonic() - began > 40 * (faults + 1):
                    faults += 1
                    broker.process.send_signal(signal.SIGSTOP if faults % 2 else signal.SIGTERM)
                    for _ in range(80 if faults % 2 else 30):
                        time.sleep(0.1)
                        memory.append((tally.seconds, watcher.memory_info().rss / 1e6))
                    if faults % 2:
                        broker.process.send_signal(signal.SIGCONT)
                    else:
                        broker.process.wait()
                        broker.__enter__()
            watcher.terminate()
        elapsed, code = time.monotonic() - began, watcher.returncode
        sizes = {kind: sum(p.stat().st_size for p in folder.glob(f"*.{kind}")) / 1e6 for kind in ("bdf", "db")}
        with closing(sqlite3.connect(folder / "entrowatch.db")) as database:
            stored = database.execute("SELECT run, seq FROM readings").fetchall()
            last_s = database.execute(
                "SELECT json_extract(message, '$.seconds') FROM readings ORDER BY id DESC"
            ).fetchone()[0]
        # The next start delivers what the last one still owed.
        (scratch / "short.csv").write_bytes((scratch / "hour.csv").read_bytes()[:200_000])
        subprocess.run([*command, scratch / "short.csv"], **quiet, timeout=900, check=True)
        eventually(lambda: len(tally.seen) >= len(stored), 300)
        tally.client.loop_stop()

    first, covered = max(mb for seconds, mb in memory if seconds <= 3600), last_s / 86400
    peak = max(mb for _, mb in memory)
    print(f"{covered:.2f} days of {leads} leads in {elapsed:.0f} s, {faults} broker faults, exit {code} ({machine()})")
    print(
        f"memory: {first:.0f} MB in the first hour, "
        f"peak {peak:.0f} MB ({peak / first - 1:+.1%}), last {memory[-1][1]:.0f} MB"
    )
    print(
        f"readings: {len(stored)} stored, {round(last_s) - len(set(stored))} missing, "
        f"{len(stored) - len(set(stored))} stored twice"
    )
    print(
        f"subscriber: {len(set(stored) - set(tally.seen))} never came, "
        f"{sum(n > 1 for n in tally.seen.values())} came twice"
    )
    print(f"disk a day: {sizes['bdf'] / covered:.0f} MB of EEG, {sizes['db'] / covered:.0f} MB of readings")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(
            float(sys.argv[1]),
            int(sys.argv[2]),
            Path(scratch),
            Path(sys.argv[3] if sys.argv[3:] else f"{scratch}/eeg"),
        )
