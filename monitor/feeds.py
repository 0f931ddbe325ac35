"""Readings for a script, as they come: from an EEG source with no broker, or from a bed that is running."""

import logging
import math
import time
import uuid
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from msgspec import structs

from ..stream.bed.run import layout_of
from ..stream.bed.warmup import WarmUp
from ..stream.errors import EntrowatchError
from ..stream.measures.checks import positive
from ..stream.measures.table import MEASURES, computed, skipped
from ..stream.messages import Config, Status, unix_time
from ..stream.mqtt.address import Broker
from ..stream.mqtt.subscriber import Subscriber
from ..stream.mqtt.topics import check_bed
from ..stream.pipeline import Output, Pipeline
from ..stream.readings import ChannelReading, Multiscale, Reading
from ..stream.setting_fields import naming_arguments, refuse_unknown
from ..stream.settings import Settings
from ..stream.source import Chunk, Source, SourceEnded, SourceInfo, SourceLost
from ..stream.source.hints import Hints
from ..stream.source.units import UnitCheck
from ..stream.timing.clocks import Stopwatch, arrival_now
from .cli.home import with_home_password

log = logging.getLogger("entrowatch")
_POLL_S = 0.005
_BEHIND_S = 3.0  # A backlog this long means that the caller's loop is too slow.
_ARGUMENTS = ("stream", "headset", "address", "channels", "fs", "unit", "lan", "timeout_s")


class TimedReading(Reading, frozen=True, kw_only=True):
    """A `Reading` whose time is a number."""

    time: float  # pyright: ignore[reportIncompatibleVariableOverride, reportGeneralTypeIssues]
    """The window's end, in Unix time."""


def live(
    stream: str | None = None,
    *,
    headset: str | None = None,
    address: str | None = None,
    channels: Sequence[str] | None = None,
    fs: float | None = None,
    unit: str | float | None = None,
    lan: bool = False,
    timeout_s: float | None = 30.0,
    **settings: Any,
) -> Generator[TimedReading, None, None]:
    """Analyse an LSL stream or a headset, and yield each reading. Leaving the loop releases the source.

    Parameters
    ----------
    stream : str, optional
        The name or source id of an LSL stream. By default, the only EEG in sight.
    headset : str, optional
        A BrainFlow headset, such as "muse-2", in place of a stream.
    address : str, optional
        Its serial port, MAC address or serial number.
    channels : sequence of str, optional
        The channels to use; by default, all EEG.
    fs : float, optional
        The sampling rate in Hz, for a stream that does not state it.
    unit : str or float, optional
        "V", "mV", "uV", "nV", or the microvolts in one count, likewise.
    lan : bool, optional
        Look for the stream on other machines too.
    timeout_s : float or None, optional
        How long to wait for EEG, at the start or after a loss, before raising an error. None waits for ever.
    **settings
        Any field of `Settings`, such as `window_s`, `hop_s` or `delay_s`.

    Returns
    -------
    generator of Reading
        Their `time` is the window's end in Unix time. They end when a replay does.

    Examples
    --------
    >>> for reading in live("Amp", window_s=2, hop_s=0.25, delay_s=0):  # doctest: +SKIP
    ...     print(reading.time, reading.channels["O1"].sampen_band)
    >>> live("Amp", headset="muse-2")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    entrowatch.stream.errors.EntrowatchError: Give only one source...
    """
    refuse_unknown(settings, Settings, _ARGUMENTS)
    if stream and headset:
        raise EntrowatchError("Give only one source: `stream` or `headset`.")
    if address and not headset:
        raise EntrowatchError("`address` is a headset's. Give `headset` too.")
    chosen = Settings(**settings)
    timeout_s = _parse_timeout(timeout_s)
    with naming_arguments(Hints, address="address"):
        given: dict[str, Any] = {"stream": stream, "headset": headset, "fs": fs, "unit": unit}
        hints = Hints(**given, channels=() if channels is None else channels)  # pyright: ignore[reportArgumentType]
        return _Feed(_source(hints, address, lan), chosen, timeout_s).readings()


def _parse_timeout(timeout_s: float | None) -> float:
    return math.inf if timeout_s is None else positive("timeout_s", timeout_s)


def _source(hints: Hints, address: str | None, lan: bool) -> Source:
    if hints.headset:
        from ..devices.headsets import Headset

        return Headset(hints, address)
    from ..stream.lsl.inlet import Inlet

    return Inlet(hints, lan)


class _Feed:
    """Runs one source through a Pipeline on the caller's thread. A changed source gets a new Pipeline."""

    def __init__(self, source: Source, settings: Settings, timeout_s: float) -> None:
        self._source = source
        self._settings = settings
        self._timeout_s = timeout_s
        self._pipeline: Pipeline | None = None
        self._unit_check: UnitCheck | None = None
        self._silence = Stopwatch()
        self._unlinked_s = 0.0  # Since the last sample, before the present link.
        self._warned: set[str] = set()

    def readings(self) -> Generator[TimedReading, None, None]:
        with closing(self._source), naming_arguments(Settings, Hints, address="address", lan="lan"):
            with WarmUp(self._settings) as warm_up:  # Before the link, or the first readings would be late.
                while not warm_up.done.wait(0.1):
                    pass
            try:
                while True:
                    yield from self._follow_one_link()
            except SourceEnded:
                yield from self._finish()
            except EntrowatchError:
                yield from self._finish()
                raise

    def _follow_one_link(self) -> Iterable[TimedReading]:
        info = self._connect()
        last = self._pipeline and self._pipeline.info
        if last and (info.identity != last.identity or layout_of(info) != layout_of(last)):
            log.warning("The EEG now comes from another source, so the analysis starts anew.")
            yield from self._finish()
        if not self._pipeline:
            log.warning("%s", info.describe())
            self._pipeline = Pipeline(info, self._settings, run=uuid.uuid4().hex[:12], started=time.time())
            self._unit_check = UnitCheck(info.fs) if info.unit_guessed else None
        self._silence.restart()
        try:
            while True:
                yield from self._read(self._pipeline)
        except SourceLost as error:
            if info.origin == "replay":
                raise SourceEnded from None
            self._unlinked_s += self._silence.elapsed_s()
            log.warning("%s Looking for it again.", error)
        yield from _timed(self._pipeline.release())

    def _connect(self) -> SourceInfo:
        began_s = time.monotonic() - self._unlinked_s
        while not (info := self._source.connect()):
            if time.monotonic() - began_s > self._timeout_s:
                raise self._timeout_error(getattr(self._source, "waiting_for", ""))
        self._unlinked_s = time.monotonic() - began_s
        return info

    def _read(self, pipeline: Pipeline) -> Iterable[TimedReading]:
        chunk = self._source.read()
        silent_s = self._silence.elapsed_s()
        if chunk is None or not len(chunk.stamps):
            if silent_s > self._timeout_s:
                raise self._timeout_error(f"{pipeline.info.name} is there, but sends no samples.")
            return
        if pipeline.info.origin == "live":
            chunk = replace(chunk, arrival=arrival_now(self._unlinked_s + silent_s))
        self._unlinked_s = 0.0
        outputs = pipeline.push(chunk)
        self._warn_of_doubts(pipeline, chunk, silent_s)
        yield from _timed(outputs)
        self._silence.restart()

    def _warn_of_doubts(self, pipeline: Pipeline, chunk: Chunk, silent_s: float) -> None:
        info = pipeline.info
        if self._unit_check:
            self._unit_check.add(chunk.samples)
            if self._unit_check.doubt:
                self._warn_once("unit", f"The unit, {info.unit}, is a guess. {self._unit_check.doubt}")
        if pipeline.wrong_rate_hz:
            sends = f"sends about {pipeline.wrong_rate_hz:.0f} samples a second"
            self._warn_once("rate", f"The source states {info.fs:g} Hz but {sends}, so there are no values. See `fs`.")
        if info.origin == "live" and len(chunk.stamps) / info.fs - silent_s > _BEHIND_S:
            self._warn_once("late", "The loop has fallen seconds behind the EEG, so its readings are late.")

    def _warn_once(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s", text)

    def _timeout_error(self, detail: str) -> EntrowatchError:
        return EntrowatchError(f"No EEG came for {self._timeout_s:g} s (timeout_s). {detail}".strip())

    def _finish(self) -> list[TimedReading]:
        pipeline = self._pipeline
        self._pipeline = None
        return _timed(pipeline.finish()) if pipeline else []


def _timed(outputs: Iterable[Output]) -> list[TimedReading]:
    return [_with_unix_time(output) for output in outputs if isinstance(output, Reading)]


def _with_unix_time(reading: Reading) -> TimedReading:
    fields = structs.asdict(reading)
    fields["time"] = unix_time(reading.time)
    return TimedReading(**fields)


def subscribe(
    bed: str = "bed-1",
    *,
    broker: str | None = None,
    username: str | None = None,
    password_file: str | None = None,
    ca: str | None = None,
    cert: str | None = None,
    key: str | None = None,
    timeout_s: float | None = 30.0,
) -> Generator[TimedReading, None, None]:
    """Yield the readings of a bed that `entrowatch watch` runs, from now on. Leaving the loop disconnects.

    Parameters
    ----------
    bed : str, optional
        The bed's name in topics.
    broker : str, optional
        As mqtt://HOST:PORT or mqtts://HOST:PORT. By default, the one embedded in `watch` on this machine.
    username, password_file, ca, cert, key : str, optional
        As the flags of those names. The password may also be in ENTROWATCH_PASSWORD.
    timeout_s : float or None, optional
        How long the broker or the bed may be away before an error is raised. None waits for ever.

    Returns
    -------
    generator of Reading
        As from `live`, in order: one that an outage has made late is dropped. They end when the bed is stopped.

    Examples
    --------
    >>> for reading in subscribe("bed-1"):  # doctest: +SKIP
    ...     print(reading.time, reading.channels["O1"].sampen_band)
    """
    timeout_s = _parse_timeout(timeout_s)
    with naming_arguments(Broker, broker="broker"):
        address = Broker(url=broker, username=username, password_file=password_file, ca=ca, cert=cert, key=key)
        return _bed_readings(Subscriber(with_home_password(address), check_bed(bed)), bed, timeout_s)


def _bed_readings(subscriber: Subscriber, bed: str, timeout_s: float) -> Generator[TimedReading, None, None]:
    subscriber.follow_waveforms(())
    config: Config | None = None
    last: Reading | None = None
    has_run = False
    signed_off = False
    silence = Stopwatch()
    with subscriber, naming_arguments(Broker, broker="broker"):
        while not signed_off:
            time.sleep(_POLL_S)
            for _, message in subscriber.poll():
                if isinstance(message, Config):
                    config = message
                elif isinstance(message, Status) and message.state != "offline":
                    has_run = True
                    silence.restart()
                elif isinstance(message, Status):
                    signed_off = has_run and message.time is not None  # A last will has none, and the bed may return.
                elif isinstance(message, Reading) and config and _is_next(message, last, config):
                    last = message
                    yield _with_nan(message, computed(config.settings))
                    silence.restart()
            if subscriber.refused:
                raise EntrowatchError(subscriber.problem)
            if not signed_off and silence.elapsed_s() > timeout_s:
                cause = subscriber.problem or f"It is not running on {subscriber.broker}."
                raise EntrowatchError(f"Bed {bed!r} was not heard for {timeout_s:g} s (timeout_s). {cause}")


def _is_next(reading: Reading, last: Reading | None, config: Config) -> bool:
    """Return whether a reading is new, and so neither a repeat nor part of a backlog."""
    return reading.seq > last.seq if last and reading.run == last.run else reading.run == config.run


def _with_nan(reading: Reading, measures: list[str]) -> TimedReading:
    """Return a reading as `live` gives it. JSON has null both for what is undefined and for what was not computed."""

    def number(value: float | None) -> float:
        return math.nan if value is None else value

    def of_lead(lead: ChannelReading) -> ChannelReading:
        names = {"sampen", "pe", *(name for name in measures if name in MEASURES and not skipped(lead, name))}
        values = {name: number(getattr(lead, name)) for name in names}
        extra = {name: number((lead.extra or {}).get(name)) for name in measures if name not in MEASURES}
        return structs.replace(lead, **values, mse=lead.mse and tuple(map(number, lead.mse)), extra=extra or None)

    mse = reading.mse and Multiscale(
        tuple(map(number, reading.mse.curve)), number(reading.mse.slope1), number(reading.mse.slope2)
    )
    channels = {name: of_lead(lead) for name, lead in reading.channels.items()}
    return _with_unix_time(structs.replace(reading, channels=channels, mse=mse))
