"""All that the page shows of one bed, as JSON. The words are chosen here, so that they match the window's."""

import math
import time
from typing import Any

import numpy as np

from ...stream.days import wording as nights
from ...stream.days.chart import chart_of
from ...stream.days.course import day_name
from ...stream.days.periods import MARKS_REACH_S
from ...stream.measures.table import declared
from ...stream.messages import Course, unix_time
from ..client import answers, words
from ..client.answers import Answer
from ..client.fitting import fit_of
from ..client.state import SAME_PERSON, BedState
from ..output.positions import position
from .follower import TREND_POINTS, TREND_S, Recent

_CHART_LETTERS = 46
_CHECK_SHOWN_S = 12 * 3600
_LOW_BATTERY = 20


def of_bed(bed: BedState, recent: Recent, connected: bool) -> dict[str, Any]:
    status = bed.status if bed.reachable else None
    night = nights.last_night(bed.periods)
    lines = [alarm for alarm in bed.alarm_lines if alarm.active] if status else []
    return {
        "bed": bed.name,
        "subject": bed.subject,
        "origin": words.ORIGINS.get(bed.config.origin, "") if bed.config else "",
        "trouble": _trouble(bed, connected),
        "alarms": [alarm.text for alarm in lines if alarm.sounds and alarm.id != SAME_PERSON],
        "notices": [alarm.text for alarm in lines if not alarm.sounds],
        "asks_who": bool(status) and bed.in_doubt,
        "muted": bed.muted,
        "answers": [answer._asdict() for answer in _answers(bed)],
        "fitting": fit_of(bed, position)._asdict() if status and status.contact else None,
        "course": bed.course and _course(bed.course),
        "comparison": nights.against_the_baseline(bed.comparison, night) if night and night.leads else "",
        "check_result": _check_result(recent),
        "zone": {"name": time.localtime().tm_zone, "minutes": time.localtime().tm_gmtoff // 60},
        "check": status and status.check and {"state": status.check.state, "text": status.check.text},
        "can_cancel_check": bed.can_cancel_check,
        "resting": bool(status and status.rest_until),
        "can": {action: bed.accepts(action) for action in ("mark", "unmark", "check", "rest", "baseline-days")},
        "number": _number(bed),
        "trend": _trend(bed, recent),
        "days": _days(bed),
        "marks": _marks(bed, recent),
    }


def list_entry(bed: BedState) -> dict[str, str]:
    """Summarise a bed in a word, which is not green while an alarm is in force."""
    word, tone, detail = bed.condition
    alarms = [alarm for alarm in bed.alarm_lines if alarm.sounds] if bed.reachable else []
    if alarms:
        word, tone, detail = "Alarm", "warning", "; ".join(alarm.text for alarm in alarms[:3])
    return {"bed": bed.name, "word": word, "tone": tone, "detail": detail}


def _course(course: Course) -> dict[str, Any]:
    chart = chart_of(course, _CHART_LETTERS)
    today = max((day for values in course.values.values() for day in values), default=None)
    return {
        "sentence": course.sentence,
        "tone": answers.course_tone(course),
        "caveat": course.caveat,
        "remarks": course.remarks,
        "chart": chart
        and chart._asdict() | {name: [one._asdict() for one in getattr(chart, name)] for name in ("panels", "labels")},
        "baseline": course.baseline,
        "baseline_was_chosen": course.baseline_was_chosen,
        "milestones": [
            {"key": one.key, "when": day_name(one.date, today or one.date), "text": one.text}
            for one in reversed(course.milestones)
        ],
    }


def _check_result(recent: Recent) -> dict[str, str] | None:
    """Return the outcome of the last check, which a phone with a locked screen has missed."""
    at, last = next((pair for pair in recent.events.newest_first() if pair[1].kind == "check"), (0.0, None))
    if not last or last.code not in ("check-done", "check-failed") or recent.trends.newest - at > _CHECK_SHOWN_S:
        return None
    return {"key": last.key, "text": f"{words.clock(at, '%H:%M')}  {words.of_event(last)}."}


def _trouble(bed: BedState, connected: bool) -> str:
    if not connected:
        return "This page has lost touch with the recorder, and can't tell whether it is recording."
    if bed.lost:
        return "The recorder has stopped answering. Nothing is being recorded, as far as is known. Check its computer."
    if bed.ended:
        return "The recorder has been stopped. Nothing is being recorded."
    return "" if bed.status else "The recorder has not been heard from."


def _answers(bed: BedState) -> list[Answer]:
    found = [answers.recording(bed), answers.signal(bed)]
    if bed.reachable and bed.status and bed.status.battery is not None:
        low = bed.status.battery <= _LOW_BATTERY
        found.append(
            Answer(
                "Battery",
                f"{bed.status.battery}%",
                "warning" if low else bed.toned("good"),
                "Charge it." if low else "",
            )
        )
    return [*found, answers.last_night(bed)]


def _number(bed: BedState) -> dict[str, str]:
    """Return the main measure's name, value and meaning. The value is shown only if it is reliable."""
    measure = next(iter(bed.measures), "sampen") if bed.config else nights.main_measure(bed.periods) or "sampen_band"
    figure = bed.figure(measure)
    value = words.number(measure, figure.value if figure.reliable else None)
    return {"name": words.NAMES[measure], "value": value, "meaning": words.EXPLANATIONS[measure]}


def _trend(bed: BedState, recent: Recent) -> list[tuple[float, float | None]]:
    """Return pairs of minutes before now and value. A null value breaks the line."""
    if not math.isfinite(recent.trends.newest) or not bed.measures:
        return []
    waited_s = bed.age_s if math.isfinite(bed.age_s) and not bed.current else 0.0
    end = recent.trends.newest + waited_s
    points = recent.trends.between(end - TREND_S, end, TREND_POINTS)
    values, reliable = points.line(bed.measures[0], None)
    line: list[tuple[float, float | None]] = []
    for at, value, sound, joined in zip(points.times, values, reliable, np.r_[points.joined(), True], strict=False):
        minutes = round(float(at - end) / 60, 2)
        line.append((minutes, round(float(value), 3) if sound else None))
        line += [] if joined else [(minutes, None)]
    return line


def _days(bed: BedState) -> list[dict[str, Any]]:
    """Return a row for each period, the newest first. A day with nothing worn or marked is left out, a night never."""
    periods = bed.periods
    measure = nights.main_measure(periods) or ""
    rows = []
    for period in reversed(periods):
        if period.part == "night" or period.worn_s >= 60 or period.marks:
            found = bed.comparison.judge(period, measure)
            failed = period.part == "night" and nights.has_failed(period) and not nights.was_a_break(period)
            is_judged = period.over and not nights.was_a_break(period)
            rows.append(
                {
                    "name": f"{nights.day_name(period)}, {period.part}{'' if period.over else ' so far'}",
                    "headline": nights.headline(period),
                    "share": round(period.usable_s / max(period.end - period.start, 1), 3),
                    "tone": "warning" if failed else bed.toned("good") if is_judged else "quiet",
                    "lost": nights.losses(period) if period.part == "night" else "",
                    "value": f"{declared(measure).label} {words.number(measure, found.value)}"
                    if math.isfinite(found.value)
                    else "",
                    "side": found.side and f"{found.side} the usual range",
                    "marks": [f"{words.clock(unix_time(mark.time), '%H:%M')} {mark.text}" for mark in period.marks],
                }
            )
    return rows


def _marks(bed: BedState, recent: Recent) -> list[dict[str, str]]:
    """Return the marks that can still be taken back, the newest first."""
    every = {mark.key: mark for period in bed.periods for mark in period.marks}
    every |= {key: event for key, (_, event) in recent.events.by_key.items() if event.kind == "mark"}
    marks = sorted((mark for mark in every.values() if not recent.events.is_undone(mark)), key=lambda mark: mark.time)
    now = max([recent.trends.newest, *(period.start for period in bed.periods)])
    return [
        {"key": mark.key, "when": words.clock(unix_time(mark.time), "%a %H:%M"), "text": mark.text}
        for mark in reversed(marks)
        if unix_time(mark.time) > now - MARKS_REACH_S and "role" not in mark.data
    ]
