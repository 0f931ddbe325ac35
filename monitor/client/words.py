"""What the screens say, in plain language."""

import re
import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

from ...stream import causes
from ...stream.causes import REASONS, RELIABLE, SHOWN, SUPPRESSION, TOO_FEW_MATCHES
from ...stream.events import local_text
from ...stream.measures.table import ENTROPIES, MEASURES, declared
from ...stream.messages import Event
from ...stream.readings import MUCH_MUSCLE, ChannelReading, defined

Tone = Literal["good", "quiet", "warning", "alarm"]
NAMES = {name: measure.label for name, measure in MEASURES.items()}
DASHES = "– – –"
ORIGINS = {"replay": "REPLAY", "simulated": "SIMULATED"}
EXPLANATIONS = {name: measure.meaning for name, measure in MEASURES.items()} | {
    "quality": "How much of each lead's window is free of faults and artefacts: under 50% is unreliable.",
    "map": "Each lead's value at its place on the head, seen from above with the nose at the top.",
    "mse": "SampEn of the signal averaged over ever longer stretches, and the curve's two slopes.",
    "bands": "The power of slow and fast rhythms; spectral entropy says how evenly it is spread.",
}
TITLES = NAMES | {"quality": "Electrodes", "map": "Map", "mse": "MSE", "bands": "Bands"}
_FOR_A_TERMINAL = re.compile(r"(?<![\w-])--(?=[a-z])|`")
_CODE = re.compile(r"\[(Errno|WinError) -?\d+\] | \([A-Z0-9_]+_ERROR\)")

_CAUSES = {
    REASONS[causes.WARMING_UP]: ("Warming up", "Values come in a few seconds."),
    REASONS[causes.GAP]: ("Gap in the signal", "Keep the headset in range."),
    REASONS[causes.MASKED]: ("Marked as unusable", "Left out by the source, or a wrong rate."),
    REASONS[causes.MISSING]: ("Samples missing", "Check the headset's link and battery."),
    REASONS[causes.ZEROS]: ("Packets lost", "Bring the receiver closer."),
    REASONS[causes.NO_REFERENCE]: ("Reference unusable", "Check the reference electrode."),
    REASONS[causes.FLAT]: ("Flat line", "Check the electrode and its cable."),
    REASONS[causes.CLIPPED]: ("Out of range", "Press the electrode back on."),
    REASONS[causes.POP]: ("Sudden jumps", "Reseat or moisten the electrode."),
    REASONS[causes.MOVEMENT]: ("Movement or blinks", "It clears when they stop."),
    REASONS[causes.MUSCLE]: ("Muscle tension", "It passes as the muscles slacken."),
    REASONS[causes.MAINS]: ("Mains hum", "Improve contact; move chargers away."),
    REASONS[causes.NO_EEG]: ("No EEG", "Look at the person, and the electrode."),
    REASONS[causes.POOR_CONTACT]: ("Poor contact", "Reseat or moisten the electrode."),
    SUPPRESSION: ("Suppressed EEG", "Look at the person."),
    TOO_FEW_MATCHES: ("Too little to measure", "A longer window would give a value."),
}
_PASSING = {REASONS[cause] for cause in (causes.MOVEMENT, causes.MUSCLE, causes.POP, causes.WARMING_UP)}


class LeadVerdict(NamedTuple):
    word: str
    tone: Tone
    cause: str = ""
    advice: str = ""
    muted: bool = False


def judge(lead: ChannelReading | None) -> LeadVerdict:
    """Judge an electrode. A blink in a reliable window is no fault, but a lead that just came off is."""
    if lead is None:
        return LeadVerdict("No data", "quiet")
    lasting = lead.fault if lead.fault not in _PASSING else None
    why = lasting or lead.reason
    if why == TOO_FEW_MATCHES and any(defined(getattr(lead, measure)) for measure in ENTROPIES):
        why = None  # The signal is sound, and whatever is undefined shows as that.
    if why is None and lead.quality >= RELIABLE:
        return (
            LeadVerdict("Usable", "good", *_CAUSES[REASONS[causes.MUSCLE]])
            if has_muscle(lead)
            else LeadVerdict("Good", "good")
        )
    if lead.reason == SUPPRESSION and not lasting:
        return LeadVerdict("Suppressed", "warning", *_CAUSES[SUPPRESSION])
    cause, advice = _CAUSES.get(why, (why or "Unreliable", ""))
    if why == REASONS[causes.WARMING_UP]:
        return LeadVerdict("Starting", "quiet", cause, advice)
    if why == REASONS[causes.NO_EEG]:
        return LeadVerdict("No EEG", "warning", cause, advice)
    if not lead.fault and why != TOO_FEW_MATCHES:
        advice = "Clean now; wait for it to pass."
    word = "Check" if lead.quality >= RELIABLE else "Poor" if lead.quality >= SHOWN else "Unusable"
    return LeadVerdict(word, "warning", cause, advice)


def has_muscle(lead: ChannelReading) -> bool:
    """Return whether a lead has lasting muscle activity, which is not masked, and raises SampEn and PE."""
    return (lead.fast_share or 0) > MUCH_MUSCLE


def plain(text: str) -> str:
    """Return one of the product's messages without error codes, and without advice that needs a terminal.

    >>> plain("No broker: [Errno 111] Connection refused. Check --broker.")
    'No broker: Connection refused.'
    """
    first, *others = re.split(r"(?<=[.?]) (?=[A-Z`])", _CODE.sub("", text))
    kept = [sentence for sentence in others if not _FOR_A_TERMINAL.search(sentence)]
    return " ".join([_FOR_A_TERMINAL.sub("", first), *kept])


def sentence(clause: str) -> str:
    """Make a sentence of one of the product's own clauses.

    >>> sentence("there is no such mark")
    'There is no such mark.'
    """
    text = plain(clause).rstrip(".")
    return f"{text[:1].upper()}{text[1:]}."


def some(leads: Sequence[str]) -> str:
    """Name a few leads, or count many."""
    return ", ".join(leads) if len(leads) <= 3 else f"{len(leads)} leads"


def of_event(event: Event) -> str:
    """Return an event's text for a screen. A mark is the user's own text, and stays as it is."""
    return event.text if event.kind == "mark" else plain(local_text(event, lambda unix: clock(unix, "%a %d %b %H:%M")))


def moment(unix: float, now: float) -> str:
    """Format a time of day, with its date unless that is today."""
    today = clock(unix, "%F") == clock(now, "%F")
    return clock(unix, "%H:%M") if today else clock(unix, "%d %b %H:%M").lstrip("0")


def on_a_break(until: float) -> str:
    return f"No alarms until {clock(until, '%a %H:%M')}, or until the headset is back on"


def duration(seconds: float) -> str:
    """Format a duration in its largest units.

    >>> [duration(s) for s in (7, 125, 8040, 200000)]
    ['7 s', '2 min', '2 h 14 min', '2 d 7 h']
    """
    minutes, seconds = divmod(int(max(seconds, 0)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return f"{days} d {hours} h"
    return f"{hours} h {minutes} min" if hours else f"{minutes} min" if minutes else f"{seconds} s"


def clock(unix: float, form: str = "%H:%M:%S") -> str:
    """Format a Unix time as local time. Return "" if it is NaN or out of range."""
    try:
        return time.strftime(form, time.localtime(unix))
    except (ValueError, OverflowError, OSError):
        return ""


def number(measure: str, value: float | None) -> str:
    return DASHES if value is None or value != value else declared(measure).text(value)


def title(measure: str) -> str:
    """Return a measure's label, with its unit if it has one."""
    row = declared(measure)
    return f"{row.label}, {row.unit}" if row.unit else row.label


def least_range(measure: str, low: float, high: float) -> float:
    """Return the smallest range that a plot of these values may have."""
    return declared(measure).least_range or max(abs(low), abs(high)) / 5 or 1.0


def change(percent: float, brief: bool = False) -> str:
    """Format a change in percent, with an arrow.

    >>> change(-12.34), change(0.04), change(3.0), change(3.4, brief=True)
    ('▼ 12%', '0.0%', '▲ 3.0%', '▲3%')
    """
    size = f"{abs(percent):.{0 if brief or abs(percent) >= 9.95 else 1}f}"
    arrow = ("▲" if percent > 0 else "▼") + (" " if not brief else "")
    return f"{arrow * bool(float(size))}{size}%"


def count(how_many: int, noun: str) -> str:
    return f"1 {noun}" if how_many == 1 else f"{how_many} {noun}s"
