"""Readings in the terminal: a live table, or plain lines when the output is piped."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ...stream.bed.alarm_lines import merged
from ...stream.bed.limits import KINDS
from ...stream.causes import RELIABLE, SUPPRESSION
from ...stream.measures.table import ENTROPIES, MEASURES, computed, declared, skipped, value_of
from ...stream.messages import Alarms, Config, Event, Message, Status
from ...stream.readings import ChannelReading, Reading, defined
from ..client import words
from ..output.console import printable

Poll = Callable[[], Iterable[tuple[str, Message]]]
_LINES_EVERY_S = 0.1
_TABLE_EVERY_S = 0.25
_STALE_S = 5.0


def show(poll: Poll, should_stop: Callable[[], bool], problem: Callable[[], str] = str) -> None:
    """Show messages until `should_stop`, and then those that remain. `problem` returns why none can come, if so."""
    if sys.stdout.isatty():
        try:
            _table(poll, should_stop, problem)
            return
        except OSError:  # The terminal has been closed.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    _lines(poll, should_stop, problem)


def _number(value: float | None) -> str:
    return f"{value:.4f}" if defined(value) else "-"


def _lines(poll: Poll, should_stop: Callable[[], bool], problem: Callable[[], str]) -> None:
    said: dict[str, str] = {}
    last = False
    while not last:
        last = should_stop()
        lines = []
        for bed, message in poll():
            line = _line(message)
            if line and (not isinstance(message, Status) or said.get(bed) != line):
                lines.append(f"{bed} {line}")
            if isinstance(message, Status):
                said[bed] = line
        text = problem()
        if text != said.get("", ""):
            said[""] = text
            if text:
                lines.append(text)
        try:
            sys.stdout.writelines(f"{printable(line)}\n" for line in lines)
            sys.stdout.flush()
        except OSError:  # The reader has gone, or its disk is full. Monitoring goes on.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        time.sleep(0 if last else _LINES_EVERY_S)


def _values(lead: ChannelReading) -> str:
    band = "" if lead.sampen_band is None else f"sampen_band={_number(lead.sampen_band)} "
    text = f"{band}sampen={_number(lead.sampen)} pe={_number(lead.pe)} quality={lead.quality}"
    further = {"pe_band": lead.pe_band, **(lead.extra or {})}
    text += "".join(f" {name}={_number(value)}" for name, value in further.items() if value is not None)
    return f"{text} ({lead.reason})" if lead.reason else text


def _columns(settings: Mapping[str, Any]) -> list[str]:
    """Choose the table's measures: the entropies, a user's own, and any other that has a limit."""
    limited = [name for name in MEASURES if any(settings.get(f"{name}_{kind}") is not None for kind in KINDS)]
    return [name for name in computed(settings) if name in (*ENTROPIES, *limited) or name not in MEASURES]


def _cell(lead: ChannelReading, measure: str) -> str:
    return "" if skipped(lead, measure) else _number(value_of(lead, measure))


def _remark(lead: ChannelReading) -> str:
    if lead.reason == SUPPRESSION:
        return "suppression: entropy is not meaningful"
    return lead.reason or lead.fault or ("muscle" if words.has_muscle(lead) else "")


def _line(message: Message) -> str:
    if isinstance(message, Reading):
        leads = (f"{name} {_values(lead)}" for name, lead in message.channels.items())
        return f"{message.time} {message.seconds:g} s | {' | '.join(leads)}"
    if isinstance(message, Event):
        return f"{message.time} {message.kind}: {message.text}"
    if isinstance(message, Status):
        recording = f", recording {message.recording}" if message.recording != "off" else ""
        return f"{message.state}{recording}" + (f": {message.detail}" if message.detail else "")
    if isinstance(message, Config):
        return f"{message.origin} EEG from {message.source}; research use only"
    return ""


@dataclass
class _Bed:
    status: Status = field(default_factory=lambda: Status("waiting"))
    alarms: Alarms = field(default_factory=lambda: Alarms(()))
    origin: str = ""
    reading: Reading | None = None
    arrived: float = 0.0
    stale_s: float = _STALE_S
    measures: list[str] = field(default_factory=list)

    def take(self, message: Message) -> None:
        if isinstance(message, Status):
            self.status = message
        elif isinstance(message, Alarms):
            self.alarms = message
        elif isinstance(message, Config):
            hop_s = message.settings.get("hop_s")
            self.measures = _columns(message.settings)
            self.origin = words.ORIGINS.get(message.origin, "")
            self.stale_s = _STALE_S + (max(hop_s - 1, 0) if isinstance(hop_s, int | float) else 0)
        elif isinstance(message, Reading) and message.run == (self.status.run or message.run):
            shown = self.reading
            if not shown or shown.run != message.run or shown.seq < message.seq:  # Not the backlog.
                self.reading = message
                self.arrived = time.monotonic()

    def render(self, name: str) -> Group:
        age = time.monotonic() - self.arrived
        status = self.status
        current = age < self.stale_s and status.state == "running"
        facts = [
            name,
            self.origin,
            status.state,
            (f"recording {status.recording}" if status.recording != "off" else ""),
        ]
        if status.battery is not None:
            facts.append(f"battery {status.battery}%")
        if self.reading:
            facts.append(f"{self.reading.seconds:g} s" if current else f"last reading {age:.0f} s ago")
        parts: list[Text | Table] = [Text(printable("  ·  ".join(filter(None, facts))), "bold")]
        if status.detail:
            parts.append(Text(printable(status.detail)))
        parts += [
            Text(printable(f"ALARM {alarm.text}"), "dim" if alarm.acknowledged else "bold reverse")
            if alarm.active
            else Text(printable(f"Passed: {alarm.text}"), "dim")
            for alarm in merged(self.alarms.alarms)[:5]
        ]
        if self.reading:
            table = Table("Channel", box=None)
            for heading in (*(declared(measure).label for measure in self.measures), "Quality"):
                table.add_column(heading, justify="right")
            table.add_column("")
            for channel, lead in self.reading.channels.items():
                cells = [_cell(lead, measure) for measure in self.measures]
                cells += [f"{lead.quality}%", _remark(lead)]
                row = (Text(printable(cell)) for cell in [channel, *(cells if current else ["-"] * (len(cells) - 1))])
                table.add_row(*row, style="" if lead.quality >= RELIABLE else "dim")
            parts.append(table)
        return Group(*parts, Text())


def _table(poll: Poll, should_stop: Callable[[], bool], problem: Callable[[], str]) -> None:
    beds: dict[str, _Bed] = {}
    last = False
    with Live(console=Console(), auto_refresh=False) as live:
        while not last:
            last = should_stop()
            for name, message in poll():
                beds.setdefault(name, _Bed()).take(message)
            trouble = problem() or ("" if beds else "No bed is publishing yet.")
            footer = Text(printable(f"{trouble} Research use only.".strip()), "dim")
            live.update(Group(*(beds[name].render(name) for name in sorted(beds)), footer), refresh=True)
            time.sleep(0 if last else _TABLE_EVERY_S)
