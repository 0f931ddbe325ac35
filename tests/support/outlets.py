"""Real LSL outlets, shaped like those of the programs that people use."""

import threading
import time

import numpy as np
from entrowatch.stream.lsl.library import configure

MUSE = ("TP9", "AF7", "AF8", "TP10", "Right AUX")


class Outlet:
    """Pushes when told to, or by itself after `run`. A context manager."""

    def __init__(
        self, name="Bed", labels=("O1", "O2"), *, kind="EEG", fs=256, source_id=None, unit="microvolts",
        count=None, form="float32", clock=None, gain=1.0,
    ):  # fmt: skip
        pylsl = configure(False)
        self.fs, self.count, self.gain = fs, count or len(labels), gain
        self.clock = clock or pylsl.local_clock
        info = pylsl.StreamInfo(name, kind, self.count, fs, form, name if source_id is None else source_id)
        channels = info.desc().append_child("channels")
        for label in labels:
            channel = channels.append_child("channel")
            for key, value in (("label", label), ("type", kind), ("unit", unit)):
                channel.append_child_value(key, value)
        self.lsl = pylsl.StreamOutlet(info)
        self._rng = np.random.default_rng(0)
        self._stop = threading.Event()
        self._thread = None

    def push(self, count, stamps=None):
        """Send noise of 20 µV times `gain`, and return it as (channels, count)."""
        rows = (self.gain * self._rng.normal(0, 20, (count, self.count))).astype(np.float32)
        self.lsl.push_chunk(rows, self.clock() if stamps is None else list(stamps))
        return rows.T.astype(float)

    def run(self):
        """Send packets of 12 samples in real time, with stamps that show no gap even on a busy machine."""

        def pump():
            started, first, sent = time.monotonic(), self.clock(), 0
            while not self._stop.wait(started + (sent + 12) / self.fs - time.monotonic()):
                self.push(12, first + np.arange(sent, sent + 12) / self.fs)
                sent += 12

        self._thread = threading.Thread(target=pump, daemon=True)
        self._thread.start()
        return self

    def close(self):
        self._stop.set()
        if self._thread:
            self._thread.join()
        self.lsl = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def muselsl():
    """EEG, PPG and motion under one name and source id, stamped in Unix time. The EEG comes last."""
    shared = {"name": "Muse", "source_id": "Muse00:55:DA:B0:00:01", "clock": time.time}
    return [
        Outlet(labels=("PPG1", "PPG2", "PPG3"), kind="PPG", fs=64, unit="mmHg", **shared),
        Outlet(labels=("X", "Y", "Z"), kind="ACC", fs=52, unit="g", **shared),
        Outlet(labels=MUSE, kind="eeg", **shared),
    ]


def bluemuse():
    labels = (*MUSE, "Secondary Timestamp (Base)", "Secondary Timestamp (Remainder)")
    return [Outlet("Muse-1A2B (00:55:da:b0:1a:2b) EEG", labels, source_id="", clock=time.time)]


def openbci_gui():
    """No labels or units, and a spectrum typed as EEG. The EEG comes last."""
    return [
        Outlet("obci_eeg2", (), count=125, fs=250, source_id="openbcieeg12345"),
        Outlet("obci_eeg1", (), count=8, fs=250, source_id="openbcieeg12345"),
    ]


def connected(source, tries=60):
    for _ in range(tries):
        if info := source.connect():
            return info
    raise AssertionError(source.waiting_for)


def read_until(source, enough, timeout_s=20):
    """Chunks, until `enough(chunks)`."""
    chunks, deadline = [], time.monotonic() + timeout_s
    while not enough(chunks):
        assert time.monotonic() < deadline, "the source did not deliver"
        if chunk := source.read():
            chunks.append(chunk)
    return chunks


def read_samples(source, count):
    """At least `count` samples, and their stamps."""
    chunks = read_until(source, lambda chunks: sum(len(chunk.stamps) for chunk in chunks) >= count)
    return np.hstack([chunk.samples for chunk in chunks]), np.concatenate([chunk.stamps for chunk in chunks])
