"""Listens to a headset or a stream for a while, and judges its rate, losses, mains and contact."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

import numpy as np

from ...devices.headsets import Headset
from ...stream.arrays import Floats
from ...stream.bed import fitting
from ...stream.errors import EntrowatchError
from ...stream.lsl.inlet import Inlet
from ...stream.source import SourceEnded, SourceInfo, SourceLost
from ...stream.timing.clocks import arrival_now
from ...stream.timing.timeline import Gap, Item, Rate, Timeline
from ..client.fitting import VERDICTS, judge_resistance
from .findings import CheckResult

_FIND_S = 45.0  # Enough to try two models in turn.
_MUCH_LOSS = 0.01
_MUCH_MAINS_UV = 30.0
_LOW_BATTERY = 30


@dataclass
class _Capture:
    info: SourceInfo
    pieces: list[Floats] = field(default_factory=list)
    count: int = 0
    lost: int = 0
    wrong_rate_hz: float | None = None
    arrivals: list[tuple[float, int]] = field(default_factory=list)
    """When each chunk came, and the count by then."""
    broke_off: bool = False

    def take(self, items: list[Item]) -> None:
        for item in items:
            if isinstance(item, Gap):
                self.count += item.n_samples
                self.lost += item.n_samples
                shown = min(item.n_samples, round(fitting.SPAN_S * self.info.fs))
                self.pieces.append(np.full((len(self.info.channels), shown), np.nan))
            elif isinstance(item, Rate):
                self.wrong_rate_hz = item.hz
            elif isinstance(item, np.ndarray):
                self.count += item.shape[1]
                self.pieces.append(item)


def listen(open_source: Callable[[], Headset | Inlet], seconds: float) -> Iterator[CheckResult]:
    with ExitStack() as stack:
        try:
            source = stack.enter_context(closing(open_source()))
            info = _connect(source)
        except EntrowatchError as error:
            yield CheckResult("problem", "Source", "It can't be used.", private=str(error))
            return
        is_headset = isinstance(source, Headset)
        if not info:
            said = source.waiting_for  # An inlet's message names the streams in sight.
            advice = said if is_headset else "Start it. For a stream on another computer, add --lan."
            yield CheckResult("problem", "Source", f"Not found in {_FIND_S:g} s.", advice, "" if is_headset else said)
            return
        what = f"The {info.name if is_headset else 'stream'} was found."
        yield CheckResult("ok", "Source", what, private=info.describe())
        yield from _judge(_capture(source, info, seconds))
        if isinstance(source, Headset):
            yield from _battery(source.battery)
            yield from _resistances(source)


def _connect(source: Headset | Inlet) -> SourceInfo | None:
    deadline = time.monotonic() + _FIND_S
    info = None
    while not info and time.monotonic() < deadline:
        info = source.connect()
    return info


def _capture(source: Headset | Inlet, info: SourceInfo, seconds: float) -> _Capture:
    capture = _Capture(info)
    timeline = Timeline(info.fs, info.exact, info.counter)
    began = last = time.monotonic()
    try:
        while time.monotonic() < began + seconds:
            chunk = source.read()
            if chunk and len(chunk.stamps):
                now = time.monotonic()
                capture.take(timeline.push(replace(chunk, arrival=arrival_now(now - last))))
                capture.arrivals.append((now, capture.count))
                last = now
    except (SourceLost, SourceEnded, EntrowatchError):
        capture.broke_off = True
    capture.take(timeline.finish())
    capture.broke_off |= time.monotonic() - last > max(seconds / 2, 3.0)
    return capture


def _judge(capture: _Capture) -> Iterator[CheckResult]:
    fs = capture.info.fs
    size = round(fitting.SPAN_S * fs)
    if capture.broke_off:
        advice = "Charge the headset, and bring the computer closer."
        yield CheckResult("problem", "Link", f"The samples stopped after {capture.count / fs:.0f} s.", advice)
    samples = np.hstack(capture.pieces) if capture.pieces else np.empty((0, 0))
    if samples.shape[1] < size or len(capture.arrivals) < 2:
        yield CheckResult(
            "problem", "Link", "Too few samples came to be judged.", "Try again, with a longer --duration."
        )
        return
    yield _rate(capture)
    text = f"{capture.lost} of {capture.count} samples were lost ({capture.lost / capture.count:.1%})."
    if capture.lost > _MUCH_LOSS * capture.count:
        yield CheckResult("problem", "Losses", text, "Bring the computer closer, away from routers and USB 3 sockets.")
    else:
        yield CheckResult("ok", "Losses", text)
    yield _mains(samples, fs)
    spans = [fitting.judge(samples[:, at : at + size], fs) for at in range(0, samples.shape[1] - size + 1, size)]
    for number, (name, states) in enumerate(zip(capture.info.channels, zip(*spans, strict=True), strict=True), 1):
        counts = Counter(states)
        good = counts.pop("good", 0) / len(states)
        text = f"Lead {number} was good {good:.0%} of the time."
        if good > 0.5:
            yield CheckResult("ok", "Contact", text, private=f"That is {name}.")
        else:
            verdict = VERDICTS[counts.most_common(1)[0][0]]
            yield CheckResult("problem", "Contact", text, f"{verdict.cause}. {verdict.advice}", f"That is {name}.")


def _rate(capture: _Capture) -> CheckResult:
    """Measure the rate between the least delayed chunks of the first and last quarter, as a chunk is never early."""
    fs = capture.info.fs
    quarter = max(1, len(capture.arrivals) // 4)
    ends = (capture.arrivals[:quarter], capture.arrivals[-quarter:])
    (first_s, first), (last_s, last) = (min(part, key=lambda one: one[0] - one[1] / fs) for part in ends)
    hz = capture.wrong_rate_hz or (last - first) / max(last_s - first_s, 1e-3)
    text = f"{hz:.1f} samples a second came, of {fs:g} stated."
    if capture.wrong_rate_hz:
        return CheckResult("problem", "Rate", text, "Check the link. If that is its rate, give it with --fs.")
    return CheckResult("ok", "Rate", text)


def _mains(samples: Floats, fs: float) -> CheckResult:
    if fs <= 124:
        return CheckResult("ok", "Mains", "At this rate it can't be measured.")
    hz, levels = max(fitting.mains_uv(samples, fs).items(), key=lambda item: item[1].max())
    text = f"At most {levels.max():.1f} µV, at {hz} Hz."
    if levels.max() > _MUCH_MAINS_UV:
        return CheckResult(
            "note", "Mains", text, "It is filtered out, but hints at poor contact or a charger close by."
        )
    return CheckResult("ok", "Mains", text)


def _battery(percent: int | None) -> Iterator[CheckResult]:
    if percent is not None:
        is_low = percent < _LOW_BATTERY
        yield CheckResult("note" if is_low else "ok", "Battery", f"{percent}%.", "Charge it before the night." * is_low)


def _resistances(headset: Headset) -> Iterator[CheckResult]:
    deadline = time.monotonic() + _FIND_S
    with closing(headset.resistances()) as measurements:
        kilohms = next((one for one in measurements if one or time.monotonic() > deadline), {})
    for name, value in kilohms.items():
        verdict = judge_resistance(value)
        yield CheckResult(
            "ok" if verdict.tone == "good" else "problem", "Resistance", f"{name}: {value:g} kΩ.", verdict.advice
        )
