"""Headsets for the stand-in for BlueZ. Each sends real EEG in its own packets, in real time.

A headset's `eeg` is what it measures, in µV as BrainFlow should give it, from the moment that it was made.
`sent` tells which of that has gone out whole and can be decoded.
"""

import functools
import itertools
import os
import time
from datetime import datetime

import edfio
import numpy as np

_MUSE = "273e{:04x}-4c4d-454d-96be-f03bac821358"
_GANGLION = "2d30c{:03x}-f39f-4ce6-923f-3484ea480596"
_VERSION = "00002a28-0000-1000-8000-00805f9b34fb"
_NUMBERS = itertools.cycle(range(256))
_MUSE_UV = 125 / 256
_ATHENA_UV = 1450 / 16383
_GANGLION_UV = 1.2e6 / (8388607 * 1.5 * 51)
_ATHENA_BYTES = {0x11: 28, 0x12: 28, 0x34: 30, 0x35: 40, 0x36: 40, 0x47: 36, 0x53: 24, 0x98: 20}


@functools.cache
def worn_muse(recordings, person=0):
    """Four minutes of TP9, AF7, AF8 and TP10."""
    path = sorted((recordings / "wearers").glob("*.edf"))[person]
    return np.array([signal.data for signal in edfio.read_edf(path).signals[:4]])


def _new_address():
    """Tests that run side by side must not claim the same headset."""
    return (b"\x00\xda" + os.getpid().to_bytes(3) + bytes([next(_NUMBERS)])).hex(":").upper()


class _Headset:
    fs = 256

    def __init__(self, name, eeg):
        self.name, self.address, self.eeg = name, _new_address(), eeg
        self.sent = np.zeros(eeg.shape, bool)
        self.on = True
        self.connected = False
        self.links = 0
        self.commands = []
        self.loses = lambda packet, lead=None: False
        """Packets are counted from the start of a stream."""
        self.began = time.time()
        self._packets = None
        self._due = None

    def connect(self):
        self.connected = True
        self.links += 1

    def disconnect(self):
        self.connected = False
        self._packets = None

    def _start(self, packets):
        """`packets(first)` yields the position at which each is due, and a function that gives its notifications."""
        self._packets = packets(self._position())
        self._due = next(self._packets)

    def _position(self):
        return int((time.time() - self.began) * self.fs)

    def notifications(self):
        while self._packets and self._due and self._due[0] <= self._position():
            yield from self._due[1]()
            self._due = next(self._packets, None)


class Muse(_Headset):
    """A Muse 2, or by its name a Muse S."""

    service = "0000fe8d-0000-1000-8000-00805f9b34fb"
    values = dict.fromkeys(map(_MUSE.format, (1, 3, 4, 5, 6, 7, 9, 10, 11)), b"")

    def __init__(self, eeg, name="Muse-1A2B"):
        super().__init__(name, np.clip(np.rint(eeg / _MUSE_UV), -2048, 2047) * _MUSE_UV)

    def write(self, data):
        self.commands.append(data[1:-1].decode())
        if self.commands[-1] == "d":
            self._start(self._stream)
        elif self.commands[-1] == "h":
            self._packets = None

    def _stream(self, first):
        for packet, at in enumerate(range(first, self.eeg.shape[1] - 12, 12)):
            yield at + 12, functools.partial(self._packet, packet, at)

    def _packet(self, packet, at):
        for lead in (3, 2, 0, 1):  # The order on the air.
            if not self.loses(packet, lead):
                counts = np.clip(np.rint(self.eeg[lead, at : at + 12] / _MUSE_UV) + 2048, 0, 4095)
                payload = bytes.fromhex("".join(f"{count:03x}" for count in counts.astype(int)))
                self.sent[lead, at : at + 12] = True
                yield _MUSE.format(3 + lead), ((65_500 + packet) % 2**16).to_bytes(2) + payload


class Athena(_Headset):
    """It repeats a capture of a real one, at its pace. Each stream goes on where the last one ended."""

    service = Muse.service
    values = dict.fromkeys(map(_MUSE.format, (1, 0x13, 0x14)), b"")

    def __init__(self, capture, name="MuseS-3C4D"):
        lines = [line.split() for line in capture.read_text().splitlines()]
        times = [datetime.fromisoformat(line[0]).timestamp() for line in lines]
        self._capture = [(t - times[0], bytes.fromhex(line[2])) for t, line in zip(times, lines, strict=True)]
        pieces = [_athena_eeg(data) for _, data in self._capture]
        self._ends = np.cumsum([0] + [piece.shape[1] for piece in pieces])
        self._next = 0
        self.battery = None
        """In percent, in place of the capture's."""
        super().__init__(name, np.hstack(pieces))

    def write(self, data):
        self.commands.append(data[1:-1].decode())
        if self.commands[-1] == "dc001" and not self._packets:
            self._start(self._stream)
        elif self.commands[-1] == "h":
            self._packets = None

    def _stream(self, first):
        began_s = self._capture[self._next][0]
        for packet, (seconds, data) in list(enumerate(self._capture))[self._next :]:
            yield first + (seconds - began_s) * self.fs, functools.partial(self._packet, packet, data)

    def _packet(self, packet, data):
        self._next = packet + 1
        if self.battery is not None:
            data = bytearray(data)
            for at in (at for tag, at in _athena_blocks(data) if tag == 0x98):
                data[at : at + 2] = round(self.battery * 256).to_bytes(2, "little")
        if not self.loses(packet):
            self.sent[:, self._ends[packet] : self._ends[packet + 1]] = True
            yield _MUSE.format(0x13), bytes(data)


def _athena_blocks(data):
    """Each block's tag, and where its values begin. A packet has 9 bytes of header, and a block a tag and 4 more."""
    start = 0
    while start < len(data):
        at, start = start + 9, start + data[start]
        while at < start and data[at] in _ATHENA_BYTES:
            yield data[at], at + 5
            at += 5 + _ATHENA_BYTES[data[at]]


def _athena_eeg(data):
    """A block has 16 values of 14 bits, for four leads or for eight."""
    rows = []
    for tag, start in _athena_blocks(data):
        bits = int.from_bytes(data[start : start + 28], "little")
        firsts = {0x11: (0, 4, 8, 12), 0x12: (0, 8)}.get(tag, ())
        rows += [[bits >> 14 * (first + lead) & 0x3FFF for lead in range(4)] for first in firsts]
    return (np.array(rows).reshape(-1, 4).T - 8192) * _ATHENA_UV


class Ganglion(_Headset):
    """`states_version` is False for one that has no characteristic for its firmware's version."""

    fs = 200
    service = "0000fe84-0000-1000-8000-00805f9b34fb"

    def __init__(self, eeg, firmware, states_version=True, name="Ganglion-5e6f"):
        self._firmware = firmware
        self.values = dict.fromkeys(map(_GANGLION.format, (0x82, 0x83)), b"")
        self.values |= {_VERSION: f"{firmware}.0.1".encode()} if states_version else {}
        self.kilohms = [5, 5, 5, 5, 5]
        step = 2 if firmware == 2 else 64  # The lowest bit of each 19 is the sign, and firmware 3 drops five more.
        self._counts = np.rint(eeg / _GANGLION_UV / step).astype(int) * step
        super().__init__(name, self._counts * _GANGLION_UV)

    def write(self, data):
        self.commands.append(data.decode())
        self._packets = None
        if data in (b"b", b"z"):
            self._start(self._stream if data == b"b" else self._resistances)

    def _resistances(self, first):
        for step in range(10_000):
            yield first + 20 * step, functools.partial(self._resistance, step % 5)

    def _resistance(self, lead):
        yield _GANGLION.format(0x82), bytes([201 + lead]) + f"{2 * self.kilohms[lead]}Z".encode()

    def _stream(self, at):
        numbers = [0, *range(101, 201)] if self._firmware == 2 else list(range(100, 200))
        for packet in range((self.eeg.shape[1] - at) // 2 - 1):
            number = numbers[packet % len(numbers)]
            size = 2 if number else 1
            yield at + size, functools.partial(self._packet, packet, number, slice(at, at + size))
            at += size

    def _packet(self, packet, number, span):
        if self.loses(packet):
            return
        self.sent[:, span] = number == 0 or self._firmware == 3 or self.sent[0, span.start - 1]
        counts = self._counts[:, span]
        if number == 0:
            payload = b"".join(int(count).to_bytes(3, signed=True) for count in counts[:, 0]).ljust(19, b"\0")
        else:
            values = counts >> 5 if self._firmware == 3 else self._counts[:, span.start - 1 : span.stop - 1] - counts
            payload = int("".join(f"{value & 0x7FFFF | (value < 0):019b}" for value in values.T.ravel()), 2).to_bytes(
                19
            )
        yield _GANGLION.format(0x82), bytes([number]) + payload


def locate(samples, headset, tolerance_uv=0.05):
    """Where in a headset's EEG a stretch lies, with NaN for what it lacks. It fails unless every value fits."""
    count = samples.shape[1]
    starts = np.arange(headset.eeg.shape[1] - count + 1)
    for lead, at in zip(*np.nonzero(np.isfinite(samples)), strict=True):
        starts = starts[np.abs(headset.eeg[lead, starts + at] - samples[lead, at]) <= tolerance_uv]
        assert len(starts), f"lead {lead} departs from the headset's EEG at sample {at} of {count}"
    (start,) = starts
    return int(start)
