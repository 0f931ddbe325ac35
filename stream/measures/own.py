"""Runs a user's own measures on each window, so that none of them can spoil or hold up the others."""

import math
import queue
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from ..arrays import Floats
from ..causes import RELIABLE, SHOWN
from ..readings import ChannelReading
from ..settings import OwnFunction, Settings
from .imported import FunctionProcess, ImportedFunction
from .table import LARGEST, SLOWEST_S

_LONGEST_WAIT_S = 0.1
Warn = Callable[[str], None]
Values = Sequence[float | None]


class _Outcome(NamedTuple):
    values: list[float]
    """One value for each lead."""
    problem: str | None
    took_s: float


def _evaluate(function: OwnFunction, windows: Sequence[Floats | None], rate: float) -> _Outcome:
    began = time.monotonic()
    values = []
    problem = None
    for window in windows:
        try:
            values.append(math.nan if window is None else _number(function(window.copy(), rate)))
        except (Exception, SystemExit) as error:
            values.append(math.nan)
            problem = problem or f"{type(error).__name__}: {error}"[:200].rstrip(".")
    return _Outcome(values, problem, time.monotonic() - began)


def _number(result: Any) -> float:
    if isinstance(result, np.ndarray | np.generic) and result.ndim == 0:
        result = math.nan if np.ma.is_masked(result) else result.item()
    if not isinstance(result, Real):
        raise TypeError(f"it must return one number, not {type(result).__name__}")
    if abs(float(result)) > LARGEST:
        raise ValueError(f"it returned {float(result):g}")
    return float(result)


@dataclass
class _Call:
    outcome: Future[_Outcome]
    seconds: float
    reliable: list[bool]


class _Background:
    """Runs one function beside the analysis, on one reading's windows at a time."""

    def __init__(self, function: OwnFunction, rate: float) -> None:
        self.call: _Call | None = None
        self.quick = True
        """Whether its last call ended soon enough to be waited for."""
        self._work: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(function, rate, self._work), name="own measure", daemon=True).start()
        weakref.finalize(self, self._work.put, None)

    def start(self, windows: Sequence[Floats | None], seconds: float, reliable: list[bool]) -> None:
        self.call = _Call(Future(), seconds, reliable)
        self._work.put((windows, self.call.outcome))


def _serve(function: OwnFunction, rate: float, work: queue.SimpleQueue[Any]) -> None:
    # Compiled code can hold the interpreter's lock, or crash. Only another process is safe from both.
    process = FunctionProcess(function) if isinstance(function, ImportedFunction) else None
    while job := work.get():
        windows, outcome = job
        outcome.set_result(_evaluate(process or function, windows, rate))
    if process:
        process.close()


class OwnMeasures:
    """Keeps the leads' windows, and adds the values of `settings.extra` to each reading.

    With `skip_slow`, a reading waits a tenth of a hop at most, and only for a function that was quick last time.
    A slower one's value goes into the first reading after it is ready, and the readings between have None.
    """

    def __init__(self, settings: Settings, leads: int, rate: float, skip_slow: bool, warn: Warn) -> None:
        self._functions = dict(settings.extra)
        self._rate = rate
        self._windows = np.full((leads, round(settings.window_s * rate)), np.nan)
        self._wait_s = min(settings.hop_s / 10, _LONGEST_WAIT_S)
        self._oldest_s = max(SLOWEST_S, 2 * settings.hop_s)
        self._background = {name: _Background(each, rate) for name, each in self._functions.items() if skip_slow}
        self._warn = warn
        self._warned: set[str] = set()

    def slide(self, entering: Floats, seconds: float, leads: Sequence[ChannelReading]) -> list[ChannelReading]:
        """Take in one hop of samples, and return the leads' readings with the user's measures added."""
        size = self._windows.shape[1]
        self._windows = np.concatenate([self._windows, entering], axis=1)[:, -size:]  # A call may hold the old array.
        windows = [window if lead.quality >= SHOWN else None for window, lead in zip(self._windows, leads, strict=True)]
        if self._background:
            values = self._ready_values(windows, seconds, [lead.quality >= RELIABLE for lead in leads])
        else:
            values = {
                name: self._checked(name, _evaluate(function, windows, self._rate))
                for name, function in self._functions.items()
            }
        return [replace(lead, extra={name: row[k] for name, row in values.items()}) for k, lead in enumerate(leads)]

    def _ready_values(
        self, windows: Sequence[Floats | None], seconds: float, reliable: list[bool]
    ) -> dict[str, Values]:
        late = {name: self._collect(name, seconds) for name in self._background}
        started = [each for each in self._background.values() if each.call is None]
        for each in started:
            each.start(windows, seconds, reliable)
        wait([each.call.outcome for each in started if each.quick and each.call], self._wait_s)
        skipped = [math.nan if window is None else None for window in windows]
        values = {}
        for name in self._background:
            found = self._collect(name, seconds) or late[name] or skipped
            values[name] = [math.nan if window is None else value for window, value in zip(windows, found, strict=True)]
        return values

    def _collect(self, name: str, seconds: float) -> Values | None:
        """Return the values of a measure's last call, or None if it has not ended or ended too late."""
        background = self._background[name]
        call = background.call
        if call is None:
            return None
        if seconds - call.seconds > self._oldest_s:
            self._warn_once(name, f"Your measure {name} took over {self._oldest_s:g} s. Such late values are left out.")
        if not call.outcome.done():
            return None
        outcome = call.outcome.result()
        background.call = None
        background.quick = outcome.took_s <= self._wait_s
        values = self._checked(name, outcome)
        if seconds == call.seconds:
            return values
        if seconds - call.seconds > self._oldest_s:
            return None
        # A later reading's quality must not make a poor window's value look reliable.
        return [value if reliable else math.nan for value, reliable in zip(values, call.reliable, strict=True)]

    def _checked(self, name: str, outcome: _Outcome) -> list[float]:
        if outcome.problem:
            self._warn_once(name, f"Your measure {name} failed ({outcome.problem}). It has no value wherever it fails.")
        return outcome.values

    def _warn_once(self, name: str, text: str) -> None:
        if name not in self._warned:
            self._warned.add(name)
            self._warn(text)
