"""What the screens say of each electrode's contact while a headset is put on, and where they draw it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...stream.causes import NO_EEG, POOR_CONTACT, REASONS
from . import words
from .state import BedState
from .words import LeadVerdict, Tone

VERDICTS = {
    "good": LeadVerdict("Good", "good"),
    "missing": LeadVerdict("No signal", "warning", "Samples are missing", "Bring the computer closer."),
    "flat": LeadVerdict("Flat", "warning", "A flat line", "Check the electrode and its cable."),
    "clipped": LeadVerdict("Off", "warning", "No contact", "Press it onto bare skin."),
    "mains": LeadVerdict("Hum", "warning", "Mains hum", "Moisten it, and unplug the headset's charger."),
    "noise": LeadVerdict("Noisy", "warning", "Noise", "Relax the jaw. If it stays, move hair aside and moisten it."),
    "movement": LeadVerdict("Loose", "warning", "Large swings", "Keep still. If it stays, tighten the band."),
}
_UNKNOWN = LeadVerdict("Not known", "quiet")
_SLOW_TO_SHOW = {  # Only readings can tell these, and only after some seconds.
    REASONS[NO_EEG]: LeadVerdict("No EEG", "warning", "No EEG", "Press it onto bare skin, and wait 15 s."),
    REASONS[POOR_CONTACT]: LeadVerdict("Poor", "warning", "Poor contact", "Moisten it, and wait 15 s."),
}
_MOST_KILOHMS = 50
_LARGEST = 0.24


class Electrode(NamedTuple):
    """An electrode on the drawing. x runs to the wearer's right and y to the nose, and the head's radius is 1."""

    name: str
    x: float
    y: float
    tone: Tone


class Fit(NamedTuple):
    word: str
    tone: Tone
    advice: list[str]
    electrodes: list[Electrode]
    radius: float
    """The radius of each electrode's dot."""
    on_a_head: bool
    """Whether every name has a known position. If not, the electrodes are drawn in rows."""


def fit_of(bed: BedState, position: Callable[[str], tuple[float, float] | None]) -> Fit:
    contact = dict(bed.status.contact) if bed.status and bed.reachable else {}
    verdicts = {name: _verdict(bed, name, contact.get(name, "")) for name in bed.channels}
    fit = _fit(verdicts, [place for name in verdicts if (place := position(name))])
    electrodes = [one._replace(tone=bed.toned(one.tone)) for one in fit.electrodes]
    return fit._replace(tone=bed.toned(fit.tone), electrodes=electrodes)


def fit_by_resistance(kilohms: dict[str, float], if_unknown: str = "") -> Fit:
    """Judge electrodes by their resistances. With none, give `if_unknown` as the advice."""
    fit = _fit({name: judge_resistance(value) for name, value in kilohms.items()}, [])
    values = [f"{name}: {value:g} kΩ" for name, value in kilohms.items()]
    return fit._replace(advice=[*fit.advice, "", *values] if kilohms else [if_unknown], on_a_head=False)


def judge_resistance(kilohms: float) -> LeadVerdict:
    if kilohms <= _MOST_KILOHMS:
        return VERDICTS["good"]
    return LeadVerdict("High", "warning", f"Over {_MOST_KILOHMS} kΩ", "Clean the skin there, and add paste or gel.")


def _fit(verdicts: dict[str, LeadVerdict], known_places: list[tuple[float, float]]) -> Fit:
    on_a_head = len(set(known_places)) == len(verdicts)
    places = known_places if on_a_head else _in_rows(len(verdicts))
    nearest = min((math.dist(a, b) for k, a in enumerate(places) for b in places[:k]), default=1.0)
    electrodes = [
        Electrode(name, x, y, verdict.tone) for (name, verdict), (x, y) in zip(verdicts.items(), places, strict=True)
    ]
    return Fit(*_in_words(verdicts), electrodes, min(_LARGEST, max(0.47 * nearest, 0.04)), on_a_head)


def _verdict(bed: BedState, name: str, contact: str) -> LeadVerdict:
    lead = bed.lead(name)
    if contact == "good" and lead and lead.fault in _SLOW_TO_SHOW:
        return _SLOW_TO_SHOW[lead.fault]
    return VERDICTS.get(contact, _UNKNOWN)


def _in_words(verdicts: dict[str, LeadVerdict]) -> tuple[str, Tone, list[str]]:
    if all(verdict is _UNKNOWN for verdict in verdicts.values()):
        return "Not known", "quiet", ["Switch the headset on, and put it on."]
    faults = dict.fromkeys(verdict for verdict in verdicts.values() if verdict.cause)
    advice = [
        f"{words.some([name for name in verdicts if verdicts[name] == fault])}: {fault.cause}. {fault.advice}"
        for fault in faults
    ]
    good = sum(verdict.tone == "good" for verdict in verdicts.values())
    word = f"{good} of {len(verdicts)} good" if len(verdicts) > 1 else next(iter(verdicts.values())).word
    if good == len(verdicts):
        return word, "good", ["It fits."]
    return word, "warning", advice


def _in_rows(count: int) -> list[tuple[float, float]]:
    across = math.ceil(math.sqrt(count))
    step = 2 / across
    return [(-1 + step * (k % across + 0.5), 1 - step * (k // across + 0.5)) for k in range(count)]
