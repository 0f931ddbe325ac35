"""A family's questions, answered: is the signal good, is it recording, and how was last night."""

from typing import NamedTuple

from ...stream.days import wording as nights
from ...stream.messages import Course
from . import words
from .state import BedState
from .words import Tone


class Answer(NamedTuple):
    question: str
    word: str
    tone: Tone
    remark: str = ""


def course_tone(course: Course) -> Tone:
    """Return the warning tone for a lasting change. "None found" is never green, as a small one would not show."""
    return "warning" if course.finding else "quiet"


def signal(bed: BedState) -> Answer:
    """Describe the worst lead that is not muted, and name those that are."""
    word, tone, detail = bed.condition
    heeded = [name for name in bed.channels if name not in bed.muted]
    if bed.status and bed.status.rest_until and bed.current and tone == "quiet" and heeded:
        answer = _of_leads(bed, heeded)  # The headset may be going back on, and then its wearer needs the advice.
        answer = answer._replace(remark=f"{answer.remark} On a break, so there is no alarm.")
    elif tone != "good" or not bed.channels:
        answer = Answer("Signal", word, tone, detail or bed.age_text.capitalize())
    else:
        answer = _of_leads(bed, heeded) if heeded else Answer("Signal", "Muted", "quiet")
    if bed.muted:
        answer = answer._replace(remark=f"No alarms for {words.some(bed.muted)}: muted. {answer.remark}".strip())
    return answer


def _of_leads(bed: BedState, leads: list[str]) -> Answer:
    verdicts = {name: bed.verdict(name) for name in leads}
    worst = max(
        verdicts.values(), key=lambda verdict: (verdict.tone == "warning", verdict.tone == "quiet", verdict.cause)
    )
    if not worst.cause:
        quality = min((lead.quality for name in leads if (lead := bed.lead(name))), default=0)
        return Answer(
            "Signal", worst.word, worst.tone, f"{quality}% of the last {bed.setting('window_s') or 30:g} s is usable."
        )
    names = [name for name, verdict in verdicts.items() if verdict.cause == worst.cause]
    where = "" if len(bed.channels) == 1 else f"{words.some(names)}: "
    return Answer("Signal", worst.word, worst.tone, f"{where}{worst.cause}. {worst.advice}")


def recording(bed: BedState) -> Answer:
    status = bed.status
    if bed.ended:
        return Answer("Recording", "No", "quiet", "The session has ended.")
    if not status or not bed.reachable:
        return Answer("Recording", "Not known", "quiet", "This screen has no contact with the bed.")
    if status.recording == "off":
        return Answer("Recording", "No", "quiet", "The EEG is not being kept.")
    if status.recording == "stopped":
        return Answer("Recording", "Stopped", "warning", "Check the disk. It resumes by itself.")
    if status.state != "running":
        return Answer(
            "Recording", "Paused", "quiet" if status.rest_until else "warning", "It goes on when the signal is back."
        )
    if bed.in_doubt:
        return Answer("Recording", "Kept apart", "warning", "Until somebody says whose EEG it is.")
    if status.disk_low:
        return Answer("Recording", "Yes", "warning", "The disk is nearly full.")
    if not bed.values("quality", None)[1]:
        return Answer("Recording", "Yes", "quiet", "But nothing usable is coming in.")
    return Answer("Recording", "Yes", "good", f"{words.duration(status.recorded_s)} of EEG so far.")


def last_night(bed: BedState) -> Answer:
    night = nights.last_night(bed.periods)
    if night is None:
        recorded = bed.status is not None and bed.status.recording != "off"
        return Answer(
            "Last night", words.DASHES, "quiet", "None yet." if recorded else "Nights are shown only when recording."
        )
    tone = "quiet" if nights.was_a_break(night) else "good" if nights.went_well(night) else "warning"
    return Answer(
        f"The night of {nights.day_name(night)}", nights.headline(night), bed.toned(tone), nights.account(night)
    )
