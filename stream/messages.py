"""Everything that a bed says or is told, each defined once. docs/mqtt.schema.json is made from these."""

import math
import re
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Literal, get_args

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from .causes import SHOWN
from .measures.table import may_be_own
from .readings import CONTEXT_FIELDS, ChannelReading, Count, Quality, Reading, Spectrum
from .source import Origin

State = Literal["waiting", "running", "stalled", "offline"]
EventKind = Literal[
    "mark", "gap", "clock", "link", "alarm", "baseline", "signal", "source", "recording", "command", "break", "check"
]
Part = Literal["day", "night", "check", "visit"]
RequestId = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_-]{1,40}$(?!\n)")]
UnixTime = Annotated[float, Meta(ge=-1e11, le=1e11)]
LIMIT_NAME = re.compile(r"\w{1,60}_(low|high|change)")
MAX_TEXT = 500
DECIMALS = 6
EARLIEST = 2e5  # Only Unix times between these two are given a day.
LATEST = 3e10
_LEAD_FIELDS = frozenset(ChannelReading.__struct_fields__) - {"extra"}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Check(Struct, frozen=True):
    """A guided check, while it lasts and for a minute after."""

    state: Literal["waiting", "resting", "done", "failed"]
    text: str
    """What to do now."""


class Status(Struct, frozen=True):
    """The bed's state. It is retained, and repeated every 2 s. The last will has only the state `offline`."""

    state: State
    detail: str = ""
    time: str | None = None
    run: str | None = None
    recording: Literal["off", "on", "stopped"] = "off"
    recorded_s: float = 0.0
    """Seconds of EEG in the recording folder, earlier runs included."""
    disk_low: bool = False
    dropped: Count = 0
    """Readings and events that the queue lost while the broker was away."""
    malformed: Count = 0
    """Messages dropped for being malformed, oversized or too frequent."""
    since: str | None = None
    """When this person's EEG begins. Whatever is older is not theirs."""
    folder: str | None = None
    """Where this person's EEG is or was recorded, on the bed's machine."""
    answering: bool = False
    """Whether a bed that is offline still answers for its past, as at a file's end."""
    actions: tuple[str, ...] = ()
    """The commands that the bed knows. A bed that lists none knows mark, acknowledge, baseline and history."""
    rest_until: str | None = None
    """The end of a planned break, during which the signal raises no alarm."""
    check: Check | None = None
    battery: Annotated[int, Meta(ge=0, le=100)] | None = None
    """The headset's charge in percent, if it reports one."""
    muted: tuple[str, ...] = ()
    """The channels that raise no alarm."""
    subject: str | None = None
    """The study's code for this person."""
    suppressed_s: float = 0.0
    """How long this person's EEG has been suppressed so far, as a mean over the leads."""
    can_resume: bool = False
    """Whether the last New person can be taken back."""
    home: bool | None = None
    """Whether the bed is set up for a home. Older releases don't say."""
    marks: tuple[str, ...] = ()
    """The one-click marks, as `--mark` gives them."""
    editable: bool = False
    """Whether the bed is a finished recording that takes corrections."""
    contact: tuple[tuple[str, str], ...] = ()
    """Each channel's contact in the last two seconds: good, missing, flat, clipped, mains, noise or movement."""


class Config(Struct, frozen=True):
    """What is being analysed, and how. It is retained."""

    run: str
    version: str
    source: str
    origin: Origin
    fs: float
    channels: tuple[str, ...]
    delay_s: float
    """The time from a window's last sample to its reading."""
    settings: dict[str, Any]
    """Every parameter of the analysis and the alarms."""


class Waveform(Struct, frozen=True):
    """A piece of EEG. `raw` is as it came; `detrended` is final, seconds later, with NaN where unusable."""

    run: str
    kind: Literal["raw", "detrended"]
    seconds: float
    """The position of the first sample in the run."""
    fs: Annotated[float, Meta(gt=0)]
    n_channels: Annotated[int, Meta(ge=1)]
    samples: bytes
    """Microvolts as little-endian float32, channel after channel. Base64 in JSON."""

    def __post_init__(self) -> None:
        if len(self.samples) % (4 * self.n_channels):
            raise ValueError("the samples don't fill the channels")


class Event(Struct, frozen=True):
    time: str
    seconds: float
    run: str
    seq: Count
    """The event's number within its run."""
    kind: EventKind
    text: str
    undoes: str | None = None
    """The `key` of a mark that this takes back."""
    code: str | None = None
    """What happened, such as `break-started`. Older releases give none."""
    data: dict[str, Any] = {}
    """The event's figures, such as `until`. The text is made from the code and these."""
    reply_to: str | None = None
    """The `id` of the command that this answers."""
    ok: bool | None = None
    """Whether the command was carried out, if this is an answer."""

    @property
    def key(self) -> str:
        return f"{self.run}:{self.seq}"


class Alarm(Struct, frozen=True):
    id: str
    kind: Literal["technical", "trend"]
    text: str
    since: str
    channel: str | None = None
    active: bool = True
    """Whether the cause is still there. A trend alarm stays until it is acknowledged."""
    acknowledged: bool = False
    suspended: bool = False
    """Whether it is a trend alarm that can't be judged while quality is poor."""
    change: float | None = None
    """The change from the baseline in percent, when the alarm was raised."""
    cause: str | None = None
    """The readings' `fault` or `reason`, for trouble with a channel."""
    limit: float | None = None
    """The low or high limit that was crossed."""
    sounds: bool = True
    """Whether it makes a sound. A notice does not."""


class Alarms(Struct, frozen=True):
    """Every alarm in force. It is retained."""

    alarms: tuple[Alarm, ...]


class Level(Struct, frozen=True):
    mean: float
    sd: float


class Baseline(Struct, frozen=True):
    """This person's own level. It is retained. A channel is absent until it has had enough reliable signal."""

    time: str | None
    """When it last changed."""
    channels: dict[str, dict[str, Level]]
    """The levels by channel, and then by measure."""
    mse: tuple[float | None, ...] | None = None
    """The lead-averaged curve."""


TREND_FIELDS = ("sampen", "pe", "quality", "sampen_band", "sef95")


class Trend(Struct, frozen=True):
    sampen: list[float | None]
    pe: list[float | None]
    quality: list[Quality]
    sampen_band: list[float | None] | None = None
    sef95: list[float | None] | None = None
    others: dict[str, list[float | None]] = {}
    """The further measures that were asked for, by name."""

    def of(self, name: str) -> list[Any] | None:
        """Return a measure's values, or the quality."""
        return getattr(self, name) if name in TREND_FIELDS else self.others.get(name)


class History(Struct, frozen=True):
    """The answer to AskHistory: at most one reading for each `step_s`, oldest first."""

    id: str
    step_s: float
    times: list[float]
    """The Unix time of each point. A distance of over two steps is a gap."""
    channels: dict[str, Trend]
    events: list[Event]
    spectra: list[Spectrum | None] | None = None
    more_events_until: UnixTime | None = None
    """The `until` with which to ask for earlier events, if the span has more than fit."""

    def __post_init__(self) -> None:
        series = [
            values for trend in self.channels.values() for values in map(trend.of, [*TREND_FIELDS, *trend.others])
        ]
        if any(values is not None and len(values) != len(self.times) for values in [*series, self.spectra]):
            raise ValueError("a trend's length differs from that of the times")


class StoredEeg(Struct, frozen=True):
    """The answer to AskEeg, as it was recorded. It has no channels if nothing is kept of that time."""

    id: str
    start: UnixTime
    """The time of the first sample."""
    fs: Annotated[float, Meta(gt=0)] = 1.0
    """The rate, which is lower than the source's if the answer would otherwise be too large."""
    channels: tuple[str, ...] = ()
    samples: bytes = b""
    """The samples as in a Waveform, with NaN where there is none."""
    unusable: tuple[tuple[Count, float, float, str], ...] = ()
    """Each stretch's channel by its index, its start and end in seconds from `start`, and its cause."""

    def __post_init__(self) -> None:
        if len(self.samples) % (4 * max(len(self.channels), 1)):
            raise ValueError("the samples don't fill the channels")


class LeadSummary(Struct, frozen=True):
    usable_s: float
    medians: dict[str, float]
    """Each measure's median over the reliable readings."""


class Period(Struct, frozen=True):
    """A day from 07:00, the night after it from 22:00, or a guided check; in a report, also a visit."""

    date: str
    """The local date on which the period begins."""
    part: Part
    start: UnixTime
    end: UnixTime
    worn_s: float
    usable_s: float
    """The usable time. Like the times worn and lost, it is a mean over the leads."""
    lost_s: dict[str, float]
    """The rest of the period's time since the recording began, by cause."""
    leads: dict[str, LeadSummary]
    marks: tuple[Event, ...] = ()
    over: bool = True
    new_source: bool = False
    """Whether another headset or stream was confirmed as this person's in the period."""


class DateSpan(Struct, frozen=True):
    first: date
    last: date


class Milestone(Struct, frozen=True):
    """A mark that bears on the whole recording: the start of a phase, or a score."""

    key: str
    """The key of the mark's event."""
    date: date
    role: Literal["phase", "score"]
    text: str


class Finding(Struct, frozen=True):
    """A lasting change."""

    measure: str
    kind: Literal["step", "slope", "split"]
    since: date
    percent: float
    low: float
    high: float
    """The upper end of the 95% interval, which starts at `low`."""


class Course(Struct, frozen=True):
    """All the weeks so far, and whether the person has changed in them."""

    part: Part
    """The kind of period that it rests on."""
    sentence: str
    caveat: str = ""
    """What else came with the change and may explain it, and which days are left out."""
    remarks: tuple[str, ...] = ()
    finding: Finding | None = None
    """The change that the sentence tells of."""
    values: dict[str, dict[date, float]] = {}
    """Each measure's daily values, of all leads together."""
    usual: dict[str, tuple[float, float]] = {}
    """Each measure's usual range."""
    baseline: DateSpan | None = None
    """The days that the usual range comes from."""
    baseline_was_chosen: bool = False
    milestones: tuple[Milestone, ...] = ()
    marked: tuple[date, ...] = ()
    """The dates that have other marks, such as doses."""
    outdated: Count = 0
    """The number of periods that `recompute` would add."""


class Days(Struct, frozen=True):
    """The recording's last 30 days, oldest first. It is retained."""

    periods: tuple[Period, ...]
    earlier: tuple[Period, ...] = ()
    """The older periods that the usual range comes from."""
    course: Course | None = None


class AddMark(Struct, frozen=True, tag_field="action", tag="mark"):
    text: Annotated[str, Meta(min_length=1, max_length=MAX_TEXT)]
    at: UnixTime | None = None
    """The time of something that happened earlier: in the last two days, unless the mark has a `role`."""
    id: RequestId | None = None
    role: Literal["phase", "score"] | None = None
    """A phase, such as a new dose, is compared with the weeks before it. A score is shown beside the days."""
    value: Annotated[float, Meta(ge=-1e9, le=1e9)] | Annotated[str, Meta(max_length=120)] | None = None
    """What goes with the text, such as a score or a dose."""
    unit: Annotated[str, Meta(max_length=120)] | None = None
    replaces: Annotated[str, Meta(max_length=100)] | None = None
    """The key of a mark that this corrects. That one is taken back."""


class TakeBack(Struct, frozen=True, tag_field="action", tag="unmark"):
    key: Annotated[str, Meta(max_length=100)]
    """The mark's `run` and `seq`, joined by a colon."""
    id: RequestId | None = None


class Rest(Struct, frozen=True, tag_field="action", tag="rest"):
    until: UnixTime | None
    """The break's end, at most a week ahead. Null ends a break."""
    id: RequestId | None = None


class StartCheck(Struct, frozen=True, tag_field="action", tag="check"):
    """Wait for good contact, then take three minutes of rest as this day's point."""

    on: bool = True
    """Whether to start a check or to cancel it."""
    id: RequestId | None = None


class Acknowledge(Struct, frozen=True, tag_field="action", tag="acknowledge"):
    ids: tuple[str, ...] | None = None
    """The alarms, or null for all. The question `same-person` is answered with yes only if it is the one id named."""
    id: RequestId | None = None


class Mute(Struct, frozen=True, forbid_unknown_fields=True, tag_field="action", tag="mute"):
    """Let a channel raise no alarm, or with `on` false let it raise them again."""

    channel: Annotated[str, Meta(max_length=100)]
    on: bool = True
    id: RequestId | None = None


class SetBaseline(Struct, frozen=True, tag_field="action", tag="baseline"):
    """Take the latest minutes of reliable signal as the baseline."""

    id: RequestId | None = None


class SetBaselineDays(Struct, frozen=True, forbid_unknown_fields=True, tag_field="action", tag="baseline-days"):
    """Choose the days that later ones are compared with. Null stands for the first two weeks."""

    days: DateSpan | None
    id: RequestId | None = None


class AskHistory(Struct, frozen=True, tag_field="action", tag="history"):
    id: RequestId
    """The answer comes on `history/<id>`."""
    span_s: Annotated[float, Meta(gt=0, le=366 * 86400)]
    points: Annotated[int, Meta(ge=1, le=5000)] = 1000
    """The most points that are wanted. With many channels there are fewer."""
    until: UnixTime | None = None
    """The span's end in Unix time. Null for the latest reading."""
    measures: Annotated[tuple[str, ...], Meta(max_length=40)] = ()
    """Measures that are wanted beside those that every answer has."""


class AskEeg(Struct, frozen=True, tag_field="action", tag="eeg"):
    id: RequestId
    """The answer comes on `eeg/<id>`."""
    until: UnixTime | None = None
    """The span's end in Unix time. Null for the latest sample."""
    span_s: Annotated[float, Meta(ge=0.1, le=60)] = 10.0


_Limit = float | UnsetType | None


class SetLimits(Struct, frozen=True, forbid_unknown_fields=True, tag_field="action", tag="limits"):
    """Change some limits. Null switches a limit off, and one that is not named stays as it is."""

    sampen_band_low: _Limit = UNSET
    sampen_band_high: _Limit = UNSET
    sampen_band_change: _Limit = UNSET
    sampen_low: _Limit = UNSET
    sampen_high: _Limit = UNSET
    sampen_change: _Limit = UNSET
    pe_low: _Limit = UNSET
    pe_high: _Limit = UNSET
    pe_change: _Limit = UNSET
    alarm_after_s: _Limit = UNSET
    baseline_s: _Limit = UNSET
    technical_after_s: _Limit = UNSET
    id: RequestId | None = None
    others: dict[str, float | None] = {}
    """The limits of any other measure. In JSON they stand beside the rest, as `theta_rel_high` does."""

    @classmethod
    def of(cls, changes: dict[str, Any], id: str | None = None) -> "SetLimits":
        """Make the command for changes to any limits, by name."""
        return msgspec.convert(_with_limits_gathered({"action": "limits", **changes, "id": id}), cls)

    def changes(self) -> dict[str, float | None]:
        named = {name: getattr(self, name) for name in self.__struct_fields__ if name not in ("id", "others")}
        return {name: value for name, value in named.items() if value is not UNSET} | self.others


class SetRecording(Struct, frozen=True, forbid_unknown_fields=True, tag_field="action", tag="record"):
    on: bool
    id: RequestId | None = None


class NewPerson(Struct, frozen=True, forbid_unknown_fields=True, tag_field="action", tag="new-person"):
    """End this person's folder, baseline, history, alarms and limits."""

    id: RequestId | None = None


class ResumePerson(Struct, frozen=True, forbid_unknown_fields=True, tag_field="action", tag="resume-person"):
    """Take back the last New person. What was recorded since joins the person before."""

    id: RequestId | None = None


class SetSubject(Struct, frozen=True, forbid_unknown_fields=True, tag_field="action", tag="subject"):
    """Set or correct the study's code for this person. Null removes it."""

    subject: Annotated[str, Meta(max_length=200)] | None
    id: RequestId | None = None


Command = (
    AddMark
    | TakeBack
    | Acknowledge
    | SetBaseline
    | AskHistory
    | AskEeg
    | SetLimits
    | SetRecording
    | NewPerson
    | Rest
    | StartCheck
    | Mute
    | SetBaselineDays
    | SetSubject
    | ResumePerson
)
ACTIONS = tuple(kind.__struct_config__.tag for kind in get_args(Command))
Message = Reading | Waveform | Event | Status | Config | Alarms | Baseline | History | StoredEeg | Days


def encode(message: Message | Command) -> bytes:
    """Encode a message as strict JSON, in which NaN becomes null. A reading's values are rounded to six decimals."""
    if isinstance(message, Reading):
        reading = _rounded(msgspec.to_builtins(message))
        for lead in reading["channels"].values():
            lead |= {name: value for name, value in lead.pop("extra", {}).items() if value is not None}
            if lead["quality"] < SHOWN or "amplitude" in lead:  # Null if undefined, also after a round trip.
                lead |= {field: lead.pop(field, None) for field in CONTEXT_FIELDS}
        return msgspec.json.encode(reading)
    if isinstance(message, Command):  # An older bed would refuse a field that it does not know.
        command = msgspec.to_builtins(message)
        command |= command.pop("others", {})
        unset = {name for name in ("id", "role", "value", "unit", "replaces") if command.get(name) is None}
        return msgspec.json.encode({name: value for name, value in command.items() if name not in unset})
    return msgspec.json.encode(message)


def decode_reading(payload: bytes | str) -> Reading:
    """Decode a reading, with a user's own measures. Raise msgspec.DecodeError if it is malformed."""
    reading = msgspec.json.decode(payload)
    channels = reading.get("channels") if isinstance(reading, dict) else None
    for lead in channels.values() if isinstance(channels, dict) else ():
        if isinstance(lead, dict) and not _LEAD_FIELDS.issuperset(lead):
            lead["extra"] = _own_values(lead) or None
    return msgspec.convert(reading, Reading)


def _own_values(lead: dict[str, Any]) -> dict[str, float]:
    """Pick out the further numbers. A later release's other fields are passed over."""
    further = {name: value for name, value in lead.items() if name not in _LEAD_FIELDS and may_be_own(name)}
    numbers = {name: math.nan if value is None else value for name, value in further.items()}
    return {name: value for name, value in numbers.items() if type(value) in (int, float)}


def decode_command(payload: bytes) -> Command:
    """Decode a command. Raise ValueError if it is malformed."""
    return msgspec.convert(_with_limits_gathered(msgspec.json.decode(payload, type=dict[str, Any])), Command)


def _with_limits_gathered(command: dict[str, Any]) -> dict[str, Any]:
    if command.get("action") != "limits":
        return command
    names = [name for name in command if name not in SetLimits.__struct_fields__ and LIMIT_NAME.fullmatch(name)]
    rest = {name: value for name, value in command.items() if name not in names}
    return rest | {"others": {name: command[name] for name in names}}


def _rounded(value: Any) -> Any:
    if type(value) is float:
        return round(value, DECIMALS)
    if type(value) is dict:
        return {key: _rounded(item) for key, item in value.items()}
    return [_rounded(item) for item in value] if type(value) in (tuple, list) else value


def iso_time(unix: float) -> str:
    """Format a Unix time as every message gives it: in UTC, to the millisecond."""
    moment = _EPOCH + timedelta(milliseconds=round(min(max(unix, -6e10), 2e11) * 1000))
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def unix_time(time: str | None) -> float:
    """Parse a time that `iso_time` wrote. Return NaN for anything else."""
    try:
        return (datetime.fromisoformat(time or "") - _EPOCH).total_seconds()
    except (ValueError, TypeError):
        return math.nan
