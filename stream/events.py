"""What can happen at a bed. An event has a code and data, and its text is made from those."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from .measures.table import declared
from .messages import MAX_TEXT, Event, EventKind, iso_time

_TIMES = frozenset({"since", "until"})


def describe_limit(name: str, value: float | None) -> str:
    """Put a limit into words.

    >>> describe_limit("sampen_low", 0.4), describe_limit("pe_change", None)
    ('SampEn low 0.4', 'PE change off')
    """
    measure, _, kind = name.rpartition("_")
    label = measure.replace("_", " ") if kind == "s" else f"{declared(measure).label} {kind}"
    unit = {"change": "%", "s": " s"}.get(kind, "")
    return f"{label} off" if value is None else f"{label} {value:g}{unit}"


def _limits(changes: Mapping[str, float | None]) -> str:
    return f"Limits: {'; '.join(describe_limit(name, value) for name, value in changes.items()) or 'unchanged'}"


def _clock(step_s: float, machine: bool, redated: bool = False) -> str:
    whose = "This machine's" if machine else "The source's"
    text = f"{whose} clock stepped by {step_s:+.1f} s"
    return f"{text}. All that was recorded since the start is dated anew" if redated else text


def _mark(text: str, value: float | str | None = None, unit: str | None = None, **_: Any) -> str:
    if value is None:
        return text
    return " ".join(filter(None, [text, value if isinstance(value, str) else f"{value:g}", unit]))


CODES: dict[str, tuple[EventKind, str | Callable[..., str]]] = {
    "mark": ("mark", _mark),
    "mark-taken-back": ("command", "A mark was taken back: {text}"),
    "gap": ("gap", "No samples for {length_s:.2f} s"),
    "not-running": ("gap", "The recorder was not running, until {until}"),
    "recorder-stopped": ("gap", "The recorder was last seen running"),
    "recorder-started": ("gap", "The recorder was started again"),
    "recording-restarted": ("gap", "Recording restarted; the EEG before ends at {since}"),
    "source-changed": ("gap", "The source came back with other channels, or at another rate"),
    "source-replaced": ("gap", "The EEG of one source ends here, and that of another begins"),
    "clock-stepped": ("clock", _clock),
    "signal-stopped": ("link", "The signal stopped"),
    "samples-lost": ("link", "Samples are being lost on the way: {count} since the last such note"),
    "rhythmic-activity": ("signal", lambda leads: f"Large rhythmic activity, {leads} lead{'s' * (leads != 1)}"),
    "alarm-raised": ("alarm", "Alarm: {line}"),
    "notice-raised": ("alarm", "Notice: {line}"),
    "alarm-acknowledged": ("alarm", "Acknowledged: {line}"),
    "alarm-cleared": ("alarm", "Cleared: {line}"),
    "baseline-requested": ("baseline", "A new baseline was asked for"),
    "baseline-set-aside": ("baseline", lambda reasons: f"A new baseline will be taken: {'; '.join(reasons)}"),
    "baseline-days-chosen": ("baseline", "Days are now compared with those from {first} to {last}"),
    "baseline-days-reset": ("baseline", "Days are now compared with the first two weeks"),
    "change-found": ("baseline", lambda sentence, caveat, **_: f"{sentence} {caveat}".strip() + " It is no diagnosis."),
    "source-in-doubt": ("source", "The source is not the device or stream that it was before"),
    "source-confirmed": ("source", "The EEG of the other source is this person's"),
    "source-returned": ("source", "The earlier source is back. The EEG of the other one is kept apart"),
    "recording-on": ("recording", "Recording was switched on"),
    "recording-off": ("recording", "Recording was switched off"),
    "database-rebuilt": (
        "recording",
        "The database was damaged. It is kept as {name}, and a new one has what was left",
    ),
    "files-listed": ("recording", "BDF files that the database did not know are listed again: {count}"),
    "file-deleted": ("recording", "Deleted {name} and its readings, to keep {keep_days:g} recorded days"),
    "file-in-use": ("recording", "{name} is due to be deleted, but is in use or protected. It will be tried again"),
    "limits-changed": ("command", _limits),
    "lead-muted": ("command", "{channel} was muted, and raises no alarm"),
    "lead-unmuted": ("command", "{channel} raises alarms again"),
    "person-ended": ("command", "This person's monitoring was ended"),
    "person-started": ("command", "A new person is being monitored"),
    "person-resumed": ("command", "New person was taken back: this is the same person as before"),
    "subject-set": (
        "command",
        lambda subject: f"The study code is {subject}" if subject else "The study code was removed",
    ),
    "eeg-reviewed": ("command", "The stored EEG was reviewed"),
    "unchanged": ("command", "There was nothing to change"),
    "refused": ("command", "Refused: {reason}"),
    "fault": ("command", "A fault in entrowatch stopped {job}: {error}. Monitoring goes on"),
    "break-started": ("break", "A planned break, until {until}"),
    "break-ended": ("break", "The break is over"),
    "check-requested": ("check", "A check was asked for"),
    "check-started": ("check", "A check began: rest with eyes closed"),
    "check-done": ("check", "The check is done"),
    "check-failed": ("check", "The check failed: {reason}. Try again"),
    "check-cancelled": ("check", "The check was cancelled"),
}
"""Each code's kind, and its text as a template or a function of its data."""


def text_of(code: str, data: Mapping[str, Any], moment: Callable[[float], str] = iso_time) -> str:
    """Make an event's text. `moment` writes the Unix times in it."""
    data = {name: moment(value) if name in _TIMES else value for name, value in data.items()}
    wording = CODES[code][1]
    text = wording.format(**data) if isinstance(wording, str) else wording(**data)
    return text[:MAX_TEXT].encode(errors="replace").decode()


def local_text(event: Event, moment: Callable[[float], str]) -> str:
    """Return an event's text, with any time in it written by `moment` and not in UTC."""
    if event.code in CODES and not _TIMES.isdisjoint(event.data):
        with suppress(KeyError, TypeError, ValueError, OverflowError):  # Another release may give other data.
            return text_of(event.code, event.data, moment)
    return event.text


def make_event(code: str, data: dict[str, Any], time: float, seconds: float, run: str, seq: int) -> Event:
    """Make an event at a Unix time. A mark's data keeps its text only if it has a value, as `label`."""
    stored = data
    if code == "mark":
        stored = {name: value for name, value in data.items() if name != "text" and value is not None}
        stored |= {"label": data["text"]} if "value" in stored else {}
    return Event(
        time=iso_time(time),
        seconds=round(float(seconds), 4),
        run=run,
        seq=seq,
        kind=CODES[code][0],
        text=text_of(code, data),
        code=code,
        data=stored,
    )
