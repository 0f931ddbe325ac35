"""A ward's study, with real clicks on a real bed."""

import re
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from entrowatch.monitor.client.montage import BIPOLAR, derivations, left_and_right
from entrowatch.stream import Settings
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.bed.reopened import Reopened
from entrowatch.stream.bed.setup import Setup
from entrowatch.stream.messages import AddMark, Event, Status, unix_time
from entrowatch.stream.recording.archive import Archive
from PySide6.QtCore import QObject, Slot
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QCheckBox, QDateTimeEdit, QLineEdit, QMenu, QPushButton
from support.beds import START, Clock, fed_bed
from support.pages import ReadPage
from support.screens import FOUR, choose, dialog_of, listed_events
from support.signals import eeg_like

CODE = "<b>S&17</b>"
MARKS = ("Turned", "RASS:-5..4", "CAM-ICU:positive|negative", "Propofol:mg")
TEN_TWENTY = "Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 F7 F8 T3 T4 T5 T6 Fz Cz Pz"


def joined(rig, bed="bed-1"):
    window = rig.window(bed)
    rig.until(lambda: window.bedside.bed.config and window.bedside.bed.status and window.bedside.trend.trends.revision)
    return window


def answer(rig, window, text=None):
    dialog = dialog_of(window)
    if text is not None:
        dialog.findChild(QLineEdit).selectAll()
        rig.qtbot.keyClicks(dialog.findChild(QLineEdit), text)
    rig.click(next(one for one in dialog.findChildren(QPushButton) if one.isDefault()))


def pick(rig, window, text):
    (menu,) = [one for one in window.findChildren(QMenu) if one.isVisible()]
    rig.click(next(one for one in menu.actions() if one.text() == text))


def select(rig, box, text):
    rig.click(box)
    view = box.view()
    place = view.visualRect(view.model().index(box.findText(text), 0)).center()
    rig.qtbot.mouseMove(view.viewport(), place)
    view.setCurrentIndex(view.indexAt(place))
    rig.press(view, "Enter")


def act_on(rig, window, text, action):
    rig.click(window.header.buttons["alarms"])
    shown = window.event_list
    rig.qtbot.keyClicks(shown.search, text)
    rig.until(lambda: shown.rows.topLevelItemCount())
    rig.click(shown.rows.viewport(), shown.rows.visualItemRect(shown.rows.topLevelItem(0)).center().toPointF())
    rig.click(shown.buttons[action])


def marks_in(folder):
    with Archive(folder) as archive:
        return archive.events(marks=True)


def test_a_code_is_set_and_shown_and_a_mistaken_new_person_is_taken_back(rig):
    feed = rig.real_bed(clock=Clock())
    feed.push(eeg_like(10, channels=2))
    window, ward = joined(rig), rig.window(None)
    assert window.header.unrecorded.isVisible()
    assert not any(window.header.buttons[name].isVisible() for name in ("resume-person", "rest", "check"))
    rig.click(window.header.buttons["subject"])
    answer(rig, window, CODE)
    rig.until(lambda: window.header.subject.text.strip() == CODE)
    feed.push(eeg_like(2, channels=2))
    rig.until(
        lambda: [(one.shown.subject, one.shown.foot) for one in ward.ward.tiles.values()] == [(CODE, "Not recording")]
    )
    rig.click(window.header.buttons["new-person"])
    answer(rig, window)
    rig.until(lambda: not window.header.subject.text and window.header.buttons["resume-person"].isVisible())
    rig.click(window.header.buttons["resume-person"])
    answer(rig, window)
    rig.until(lambda: window.header.subject.text.strip() == CODE)


@pytest.mark.parametrize(("home", "channels", "simple"), [(False, 1, False), (True, 4, True), (None, 1, True)])
def test_the_home_screen_goes_with_a_home_and_not_with_one_lead(rig, home, channels, simple):
    _, window = rig.running(status=Status("running", home=home), channels=FOUR[:channels])
    assert window.bedside.answers.isVisible() == window.header.buttons["rest"].isVisible() == simple


def test_marks_are_made_with_a_click_set_back_corrected_and_taken_back(rig, tmp_path):
    feed = rig.real_bed(tmp_path, clock=Clock(), setup=Setup(marks=MARKS))
    feed.push(eeg_like(40, channels=2), size=999)
    window = joined(rig)
    buttons = window.quick_marks.buttons
    rig.click(buttons["Turned"])
    for label, choice in (("RASS", "-2"), ("CAM-ICU", "positive")):
        rig.click(buttons[label])
        pick(rig, window, choice)
    rig.click(buttons["Propofol"])
    answer(rig, window, "50")
    rig.click(window.header.buttons["mark"])
    box, when = (dialog_of(window).findChild(kind) for kind in (QCheckBox, QDateTimeEdit))
    rig.press(box, "Space")
    when.setDateTime(when.dateTime().addSecs(-30))
    answer(rig, window, "Suction")
    rig.until(lambda: len(marks_in(tmp_path)) == 5)
    first, *others = marks_in(tmp_path)
    assert (first.text, unix_time(first.time) - START) == ("Suction", pytest.approx(10, abs=3))
    assert [mark.text for mark in others] == ["Turned", "RASS -2", "CAM-ICU positive", "Propofol 50 mg"]

    act_on(rig, window, "propofol", "Correct…")
    dialog_of(window).findChildren(QLineEdit)[1].setText("40")
    answer(rig, window)
    rig.until(lambda: marks_in(tmp_path)[-1].data.get("value") == 40)
    act_on(rig, window, "turned", "Take back…")
    answer(rig, window)
    rig.until(lambda: len(marks_in(tmp_path)) == 4)
    assert (marks_in(tmp_path)[-1].text, marks_in(tmp_path)[-1].time) == ("Propofol 40 mg", others[-1].time)
    with Archive(tmp_path) as archive:
        assert archive.event(others[-1].key).text == "Propofol 50 mg"


@contextmanager
def reopened(rig, folder):
    stop = threading.Event()
    thread = threading.Thread(target=Reopened(folder).serve, args=(rig.broker, "old", stop))
    thread.start()
    try:
        yield joined(rig, "old")
    finally:
        stop.set()
        thread.join()


def test_a_finished_recording_takes_corrections_but_one_that_is_being_made_does_not(rig, tmp_path):
    with fed_bed(tmp_path, setup=Setup(subject="S17")) as feed:
        feed.push(eeg_like(10))
        feed.send(AddMark("Dose"))
        with reopened(rig, tmp_path) as window:
            act_on(rig, window, "dose", "Take back…")
            answer(rig, window)
            rig.until(lambda: "Refused" in [one.windowTitle() for one in window.children() if one.isWidgetType()])
    with reopened(rig, tmp_path) as window:
        rig.until(lambda: window.bedside.bed.answering and window.header.subject.text.strip() == "S17")
        act_on(rig, window, "dose", "Correct…")
        answer(rig, window, "Second dose")
        rig.until(lambda: [mark.text for mark in marks_in(tmp_path)] == ["Second dose"])
        rig.click(window.header.buttons["subject"])
        answer(rig, window, "S18")
        rig.until(lambda: window.header.subject.text.strip() == "S18")
    with fed_bed(tmp_path, start=START + 99, setup=Setup(subject="S17")) as feed:
        assert feed.status().subject == "S18"


class Browser(QObject):
    opened = None

    @Slot("QUrl")
    def open(self, url):
        self.opened = url.toLocalFile()


def test_suppression_the_list_of_events_and_the_handover(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings, limits = (
        Settings(measures=("sampen_band", "pe_band")),
        Limits(limit=["suppression:high=0.4"], alarm_after_s=5),
    )
    feed = rig.real_bed(tmp_path / "eeg", clock=Clock(), settings=settings, limits=limits, setup=Setup(subject=CODE))
    x = eeg_like(200, channels=2)
    seconds = np.arange(x.shape[1]) / 256
    x[:, (seconds > 80) & (seconds % 10 < 7)] *= 0.03
    x[0, (seconds > 20) & (seconds < 35)] = 0
    feed.push(x[:, : 100 * 256], size=999)
    feed.send(AddMark("<i>bolus</i>"))
    feed.push(x[:, 100 * 256 :], size=999)
    window, ward = joined(rig), rig.window(None)
    feed.push(x[:, -3 * 256 :])
    trend = window.bedside.trend
    rig.until(lambda: trend.lanes[-1] == "suppression" and window.bedside.bed.current)
    assert (trend.numbers["suppression"].shown.remark, trend.numbers["suppression"].shown.limits) == (
        "1 min so far",
        "alarm at > 0.4",
    )
    rig.until(
        lambda: (
            [
                re.fullmatch(r"Suppression [67]\d%, 1 min so far", one.shown.suppression)
                for one in ward.ward.tiles.values()
            ]
            != [None]
        )
    )

    rig.press(window, "L")
    select(rig, window.event_list.sort, "Technical alarms")
    rig.until(lambda: any(re.search(r"\| 4\d s \| Alarm: O1: lead off", line) for line in listed_events(window)))
    select(rig, window.event_list.sort, "Findings")
    assert all("uppression" in line for line in listed_events(window)[1:]) and listed_events(window)[2:]
    dialog_of(window).close()
    act_on(rig, window, "bolus", "Show its EEG")
    assert window.bedside.review.stretch == pytest.approx((START + 95, START + 105), abs=1)

    browser = Browser()
    QDesktopServices.setUrlHandler("file", browser, "open")
    rig.callback(QDesktopServices.unsetUrlHandler, "file")
    rig.click(window.header.buttons["handover"])
    rig.until(lambda: browser.opened)
    page = ReadPage((tmp_path / browser.opened).read_text())
    assert f"Study code {CODE}" in page.text and "<i>bolus</i>" in page.text
    assert page.facts["Suppression"] == "1 min"
    assert list(page.table("Cause")) == ["Suppression", "Suppression high", "A lead off, or no EEG"]


def test_a_crowded_trend_says_how_many_marks_it_leaves_unlabelled(rig):
    feed = rig.real_bed(clock=Clock())
    feed.push(eeg_like(10, channels=2))
    for k in range(7):
        feed.send(AddMark(f"mark {k}"))
    trend = joined(rig).bedside.trend
    rig.until(lambda: sum(isinstance(event, Event) and event.kind == "mark" for _, event in trend.events.values()) == 7)
    assert trend.plots["sampen"].unlabelled() == 5


def test_review_fills_the_window_with_montages_and_the_trend_shows_left_and_right(rig):
    t = np.arange(50 * 256) / 256
    x = eeg_like(50, channels=4) / 3 + 40 * np.sin(2 * np.pi * 25 * t)
    x[0] += 60 * np.sin(2 * np.pi * 3 * t)
    feed = rig.real_bed(channels=FOUR, clock=Clock())
    feed.push(x, size=999)
    window = joined(rig)
    bedside, review = window.bedside, window.bedside.review
    assert choose(rig, window, "Left against right")
    left, right = (np.median(curve.yData) for curve in bedside.trend.plots["sampen"].sides.values())
    assert left > 1.05 * right and not bedside.trend.plots["sampen"].line.isVisible()

    def sizes_uv():
        rig.until(lambda: review.lanes.traces.yData is not None and len(review.lanes.traces.yData))
        return review.lanes.traces.yData.reshape(len(review.lanes.names), -1).std(axis=1) * review.lanes.scale_uv

    bedside.look_at(START + 25)
    rig.click(review.enlarge)
    assert review.width() > 0.95 * window.width() and not bedside.trend.isVisible()
    select(rig, review.choices["gain"], "500 µV a lane")
    assert sizes_uv()[1:].min() > 25
    select(rig, review.choices["montage"], BIPOLAR)
    assert [name for name, _ in review.lanes.names] == ["AF7–TP9", "AF8–TP10"]
    assert sizes_uv()[0] > 40 > 20 > sizes_uv()[1]
    select(rig, review.choices["montage"], "Average")
    assert sizes_uv()[1:].max() < 20
    select(rig, review.choices["filter"], "5–40 Hz")
    assert sizes_uv()[0] < 20
    select(rig, review.choices["page"], "20 s")
    assert sizes_uv().size and review.stretch == pytest.approx((START + 15, START + 35), abs=1)
    rig.press(window, "Escape")
    assert bedside.trend.isVisible()


def test_the_ten_twenty_leads_give_the_double_banana_and_eight_pairs():
    channels = TEN_TWENTY.split()
    names = [row.name for row in derivations(channels, BIPOLAR)]
    assert (len(names), names[:4], names[-1]) == (18, ["Fp1–F7", "F7–T3", "T3–T5", "T5–O1"], "Cz–Pz")
    assert [(channels[a], channels[b]) for a, b in left_and_right(channels)][-2:] == [("T3", "T4"), ("T5", "T6")]
    assert len(left_and_right(channels)) == 8
