"""A bed's readings as an LSL stream, so that they can be recorded beside the EEG."""

import logging
import math
import socket
import time
import zlib
from typing import Any, Self

from ..errors import EntrowatchError
from ..measures.table import computed, declared, value_of
from ..messages import Config, Message, unix_time
from ..readings import Reading
from ..source import Source
from ..timing.walltime import lsl_to_unix_s
from .inlet import Inlet
from .library import OWN_PREFIX, configure

_LINGER_S = 0.5  # Closing discards what is under way.


class ReadingsOutlet:
    """An LSL outlet that opens once the bed's channels are known, and again if they change.

    Pass every message of the bed to `hear`.
    """

    def __init__(self, bed: str, source: Source, lan: bool) -> None:
        self._pylsl = configure(lan)
        self._name = f"entrowatch {bed}"
        self._source = source
        self._config: Config | None = None
        self._measures: list[str] = []
        self._outlet: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._outlet is not None and self._outlet.have_consumers():
            time.sleep(_LINGER_S)
        self._outlet = None

    def hear(self, message: Message) -> None:
        if isinstance(message, Config):
            if not self._config or message.channels != self._config.channels:
                self._open(message)
            self._config = message
        elif isinstance(message, Reading) and self._config:
            self._outlet.push_sample(self._row(message), self._stamp(message, self._config))

    def _row(self, reading: Reading) -> list[float]:
        values = []
        for lead in reading.channels.values():
            values += [*(value_of(lead, name) for name in self._measures), lead.quality]
        return [math.nan if value is None else value for value in values]

    def _stamp(self, reading: Reading, config: Config) -> float:
        """Return the window's end as its stream stamps EEG, or else on this machine's LSL clock."""
        unix_s = unix_time(reading.time)
        if isinstance(self._source, Inlet):
            return self._source._stamp_of(unix_s)
        if config.origin == "replay":  # A file's times are not the present's.
            return self._pylsl.local_clock() - config.delay_s
        return unix_s - lsl_to_unix_s(self._pylsl.local_clock)

    def _open(self, config: Config) -> None:
        self._measures = computed(config.settings)
        units = {name: declared(name).unit for name in self._measures} | {"quality": "percent"}
        columns = [(f"{lead}_{name}", name, unit) for lead in config.channels for name, unit in units.items()]
        facts = {key: f"{config.settings[key]:g}" for key in ("window_s", "hop_s", "delay_s")}
        # A recorder picks a stream up again by this id, and so must find the same columns under it.
        identity = zlib.crc32(repr((socket.gethostname(), self._name, columns, facts)).encode())
        # It states no rate, or readers would even out the stamps across a gap.
        info = self._pylsl.StreamInfo(
            self._name, "Readings", len(columns), 0, "double64", f"{OWN_PREFIX}{identity:08x}"
        )
        channels = info.desc().append_child("channels")
        for label, name, unit in columns:
            channel = channels.append_child("channel")
            for key, value in (("label", label), ("type", "misc"), ("measure", name), ("unit", unit or "none")):
                channel.append_child_value(key, value)
        analysis = info.desc().append_child("analysis")
        for key, value in (facts | {"version": config.version, "origin": config.origin}).items():
            analysis.append_child_value(key, value)
        try:
            self._outlet = self._pylsl.StreamOutlet(info)
        except RuntimeError:
            raise EntrowatchError(
                f"The LSL stream {self._name!r} could not be opened. Check that this program may listen on ports."
            ) from None
        logging.getLogger("entrowatch").warning(
            "Offering the readings as the LSL stream %r. LSL has no access control and listens on every interface: "
            "anyone who can reach this machine can read them.",
            self._name,
        )
