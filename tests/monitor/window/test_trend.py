from datetime import datetime
from itertools import combinations

import numpy as np
import pytest
from entrowatch.monitor.client import words
from entrowatch.monitor.client.trends import Trends
from entrowatch.monitor.web.follower import Recent
from entrowatch.stream.messages import (
    AskHistory,
    Baseline,
    Days,
    Event,
    History,
    LeadSummary,
    Level,
    Period,
    Status,
    Trend,
    iso_time,
)
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication
from support.screens import FOUR, START, config, lead, reading

WEEK_S = 7 * 86400


def history(seconds, step_s, key="x", channels=FOUR, sampen=1.0, quality=100, events=()):
    columns = (np.broadcast_to(column, len(seconds)).tolist() for column in (sampen, 0.8, quality))
    trend = Trend(*columns)
    return History(key, step_s, [START + s for s in seconds], dict.fromkeys(channels, trend), list(events))


def segments(curve):
    """The start of each drawn step, in seconds."""
    return [round(x - START) for x, onward in zip(curve.xData, curve.opts["connect"], strict=True) if onward]


def test_history_is_loaded_on_joining_with_gaps_broken_and_unreliable_stretches_dotted(rig):
    bed, window = rig.running(reading(100))
    request, plot = rig.command(bed, AskHistory), window.bedside.trend.plots["sampen"]
    assert (request.span_s, request.until) == (300, None)
    bed.publish(history([0, 1, 2, 3, 4, 50, 51], 1, request.id, quality=[100, 100, 100, 30, 30, 100, 100]))
    rig.until(lambda: segments(plot.line))
    assert (segments(plot.line), segments(plot.unreliable)) == ([0, 1, 50], [2, 3])


def test_the_band_follows_the_leads_in_the_mean_and_their_step_is_dotted(rig):
    names = ("O1", "O2")
    bed, window = rig.running(reading(1, names, O1=lead(1.0), O2=lead(2.0)), channels=names)
    bed.publish(Baseline("", {"O1": {"sampen": Level(1.0, 0.05)}, "O2": {"sampen": Level(2.0, 0.05)}}))
    for seq in (2, 3):
        bed.publish(reading(seq, names, O1=lead(1.0), O2=lead(None, None, 0, "flat")))
    plot = window.bedside.trend.plots["sampen"]
    rig.until(lambda: segments(plot.line) == [2] and plot.band.isVisible())
    assert segments(plot.unreliable) == [1]

    def inside(seconds):
        return [y for y in (0.85, 0.95, 1.05, 1.15, 1.5) if plot.band.path().contains(QPointF(START + seconds, y))]

    assert (inside(1), inside(3)) == ([1.5], [0.95, 1.05])


def test_spans_zoom_and_dragging_each_ask_for_their_stretch(rig):
    bed, window = rig.running()
    card, plot = window.bedside.trend, window.bedside.trend.plots["pe"]
    rig.command(bed, AskHistory)

    def asked():
        rig.skip(0.3)
        return rig.command(bed, AskHistory)

    rig.press(window, "6")
    assert asked().span_s == WEEK_S == np.ptp(plot.box.viewRange()[0])
    rig.click(card.spans.buttons[2])
    assert asked().span_s == 7200
    start, end = card.stretch()
    middle = plot.pixel((start + end) / 2, 0.9)
    no_key, no_button = Qt.KeyboardModifier.NoModifier, Qt.MouseButton.NoButton
    turn = QWheelEvent(middle, middle, QPoint(), QPoint(0, 120), no_button, no_key, Qt.ScrollPhase.NoScrollPhase, False)
    QApplication.sendEvent(plot.viewport(), turn)
    request = asked()
    assert (request.span_s, request.until) == pytest.approx((5760, end - 720), abs=1)
    rig.qtbot.mousePress(plot.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(100, 40))
    rig.qtbot.mouseMove(plot.viewport(), QPoint(200, 40))
    rig.qtbot.mouseRelease(plot.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(200, 40))
    assert asked().until == pytest.approx(end - 720 - 5760 * 100 / plot.area().width(), abs=1)
    rig.click(card.now_button)
    assert (asked().until, card.now_button.isVisible()) == (None, False)


def test_the_cursor_reads_out_time_values_and_events(rig):
    bed, window = rig.running(reading(100))
    gap = Event(iso_time(START + 40), 40, "a", 0, "gap", "2 s are missing")
    bed.publish(history(range(100), 1, rig.command(bed, AskHistory).id, sampen=np.arange(100) / 50, events=[gap]))
    card, plot = window.bedside.trend, window.bedside.trend.plots["sampen"]
    rig.until(lambda: card.events)
    QTest.mouseMove(window.windowHandle(), plot.viewport().mapTo(window, plot.pixel(START + 40, 1).toPoint()))
    assert card.note.text == f"{words.clock(START + 40)}  ·  SampEn 0.80  ·  PE 0.800  ·  2 s are missing"


def test_an_older_file_replayed_next_starts_the_trend_anew(rig):
    bed, window = rig.running()
    bed.publish(config(run="b", origin="replay"))
    bed.publish(reading(0, run="b", start=1e9))
    rig.until(lambda: window.bedside.trend.trends.newest == 1e9)
    assert window.bedside.trend.stretch()[1] == pytest.approx(1e9, abs=10)


def test_a_late_answer_about_the_previous_person_reaches_no_trend(rig):
    bed, window = rig.running(status=Status("running", since=iso_time(START)))
    ward = rig.window(None)
    bed.publish(Status("running", since=iso_time(START + 50)))
    rig.until(lambda: ward.beds.get("bed-1").since == window.bedside.bed.since == START + 50)
    answer = history([40, 50, 51], 1)
    for one in (window, ward):
        one.hear(one.beds.get("bed-1"), answer)
    phone = Recent(window.bedside.bed)
    phone.take(window.bedside.bed, answer)
    for screen in (window.bedside.trend, ward.ward.tiles["bed-1"], phone):
        assert (screen.trends.oldest, screen.trends.newest) == (START + 51, START + 51)


def test_any_order_of_arrival_gives_the_same_trend():
    readings = [reading(seq, every=lead(seq / 1000)) for seq in range(3000)]
    ordered, shuffled = Trends(FOUR, 1, WEEK_S), Trends(FOUR, 1, WEEK_S)
    for one in readings:
        ordered.add(one)
    for k in np.random.default_rng(0).permutation(6000):
        shuffled.add(readings[k // 2])
    for span_s in (300, 3000, 86400):
        a, b = (trends.between(START + 3000 - span_s, START + 3000, 800) for trends in (ordered, shuffled))
        np.testing.assert_array_equal(a.values, b.values)
        assert a.joined().all()
        assert a.line("sampen", None)[0] == pytest.approx((a.times - START) / 1000)


def test_a_week_is_kept_whole_and_drawn_with_a_bounded_number_of_points():
    trends = Trends(("O1",), 60, WEEK_S)
    for seq in range(0, 9 * 86400, 60):
        if not 4 * 86400 < seq < 4.1 * 86400:
            trends.add(reading(seq, ("O1",)))
    week = trends.between(trends.newest - WEEK_S, trends.newest, 800)
    assert 500 < len(week.times) < 810
    assert week.times[0] <= trends.newest - WEEK_S
    assert (~week.joined()).sum() == 1


def test_history_fills_only_what_was_not_heard_live():
    trends = Trends(FOUR, 1, WEEK_S)
    for seq in range(200, 300):
        trends.add(reading(seq))
    trends.merge(history(range(0, 300, 10), 10, channels=("TP9", "Cz")))
    points = trends.between(START, START + 300, 800)
    assert points.joined().all()
    assert list(points.line("sampen", None)[0]) == [1.0] * 20 + [1.5] * 100


def test_a_dose_is_flagged_but_a_crowd_of_triggers_is_not(rig):
    bed, window = rig.running(reading(100))
    for seq, text in enumerate(["dose", *["trigger"] * 40]):
        bed.publish(Event(iso_time(START + 55 + seq), 55 + seq, "a", seq, "mark", text))
    plot = window.bedside.trend.plots["sampen"]
    rig.until(lambda: len(plot.marks) == 41)
    assert plot.flagged_texts() == {"dose"}


def test_a_mark_keeps_its_text_among_the_signals_events(rig):
    bed, window = rig.running(reading(100))
    events = [("mark", "dose"), *[("signal", f"Large rhythmic activity at lead {k}") for k in range(4)]]
    for seq, (kind, text) in enumerate(events):
        bed.publish(Event(iso_time(START + 80 + seq), 80 + seq, "a", seq, kind, text))
    plot = window.bedside.trend.plots["sampen"]
    rig.until(lambda: len(plot.marks) == 5)
    assert plot.labels()[0][1].text == "dose"
    assert not any(a.intersects(b) for (a, _), (b, _) in combinations(plot.labels(), 2))


@pytest.mark.parametrize(("days", "legend"), [(2, "a usual range needs 1 more night"), (3, "usual range of a night")])
def test_the_band_is_the_usual_range_of_other_days_and_an_old_baseline_claims_nothing(rig, days, legend):
    midnight = datetime(2026, 3, 20).timestamp()
    bed, window = rig.running(reading(1, ("O1",), start=midnight), channels=("O1",))
    bed.publish(Baseline(iso_time(midnight - 5 * 86400), {"O1": {"sampen": Level(1.0, 0.01)}}))
    medians = [{"O1": LeadSummary(3600, {"sampen": 1.4 + day / 20})} for day in range(days)]
    bed.publish(Days(tuple(Period(f"2026-03-1{k}", "night", k, k, 1, 1, {}, one) for k, one in enumerate(medians))))
    card = window.bedside.trend
    rig.until(lambda: legend in card.note.text)
    assert card.numbers["sampen"].shown.change == ""
    assert card.plots["sampen"].band.path().contains(QPointF(midnight, 1.6)) == (days == 3)
