"""What staff do at the window, by clicks and keys, to a real bed over a real broker."""

import re

import numpy as np
import pytest
from entrowatch.devices.simulator import montage
from entrowatch.monitor.client import words
from entrowatch.monitor.window import theme
from entrowatch.monitor.window.review import IDLE_S
from entrowatch.stream import Settings
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Alarm, Alarms, Event, Status
from entrowatch.stream.recording.archive import Archive
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QWheelEvent
from PySide6.QtWidgets import QApplication, QLabel, QLineEdit
from support.beds import START
from support.screens import banner, dialog_of, listed_events, number, waveform
from support.signals import eeg_like

T = np.arange(100 * 256) / 256
QUICK = Limits(baseline_s=5, alarm_after_s=2)


def joined(rig):
    window = rig.window()
    rig.until(lambda: np.isfinite(window.bedside.trend.trends.newest))
    return window


def click_trend_at(rig, window, seconds):
    rig.until(lambda: window.bedside.trend.trends.newest >= START + seconds)  # The bed may still be sending.
    plot = window.bedside.trend.plots["sampen"]
    rig.click(plot.viewport(), QPointF(plot.pixel(START + seconds, 0).x(), plot.area().center().y()))


def texts(dialog):
    return " ".join(label.text() for label in dialog.findChildren(QLabel))


def test_a_click_on_the_trend_shows_that_moments_eeg_and_what_was_unusable(rig):
    x = eeg_like(100, channels=2)
    x[1] += 400 * np.exp(-0.5 * ((T - 50) / 0.07) ** 2)
    rig.real_bed().push(x, size=256)
    window = joined(rig)
    review = window.bedside.review
    click_trend_at(rig, window, 50)
    rig.until(lambda: review.causes.text)
    assert review.isVisible()
    assert not window.bedside.eeg.isVisible()
    assert review.title.text.startswith("PAST")
    assert review.causes.text == "Shaded, and left out: movement"
    lanes = review.lanes
    second_lane = slice(len(lanes.traces.xData) // 2, None)
    blink_at = review.until + lanes.traces.xData[second_lane][lanes.traces.yData[second_lane].argmax()]
    assert blink_at == pytest.approx(START + 50, abs=0.2)
    assert lanes.shade.path().contains(QPointF(START + 50 - review.until, -1))
    assert not lanes.shade.path().contains(QPointF(START + 50 - review.until, 0))


def test_the_past_pages_by_key_and_wheel_and_gives_way_to_the_present(rig):
    rig.real_bed().push(eeg_like(100, channels=2), size=256)
    window = joined(rig)
    review = window.bedside.review
    click_trend_at(rig, window, 50)
    first = review.until
    rig.press(window, "Left", "PageUp")
    assert review.until == first - 2 * review.span_s
    middle, no_key = QPointF(100, 50), Qt.KeyboardModifier.NoModifier
    turn = (
        middle,
        middle,
        QPoint(),
        QPoint(0, -120),
        Qt.MouseButton.NoButton,
        no_key,
        Qt.ScrollPhase.NoScrollPhase,
        False,
    )
    QApplication.sendEvent(review.lanes.viewport(), QWheelEvent(*turn))
    assert review.until == first - review.span_s
    rig.press(window, *["Left"] * 8)
    rig.until(lambda: review.lanes.empty_text[0] == "No EEG is kept of this moment")
    assert review.countdown.text == "live in 60 s"
    window.resize(window.minimumSize())
    rig.settle()
    assert all(text.width() >= text.sizeHint().width() for text in (review.title, review.countdown))
    rig.skip(IDLE_S)
    assert window.bedside.eeg.isVisible()
    click_trend_at(rig, window, 50)
    rig.press(window, "Escape")
    assert window.bedside.eeg.isVisible()


def test_a_late_viewer_gets_the_spectrogram_with_its_edge_and_its_gaps(rig):
    feed = rig.real_bed()
    feed.push(eeg_like(50, channels=2) + 40 * np.sin(2 * np.pi * 16.5 * T[: 50 * 256]), size=256)
    feed.push(eeg_like(50, channels=2), gap_s=100, size=256)
    card = joined(rig).bedside.trend
    plot = card.spectrogram

    def column(seconds):
        return plot.levels[:, int(plot.pixel(START + seconds, 0).x() - plot.area().left())]

    assert plot.box.viewRange()[0] == card.plots["sampen"].box.viewRange()[0]
    assert column(45).argmax() == 16
    assert np.isnan(column(120)).all()
    assert column(190).argmax() < 12
    assert np.interp(START + 45, plot.edge.xData, plot.edge.yData) == pytest.approx(17, abs=1)
    picture = plot.grab().toImage()
    loud, quiet = (picture.pixelColor(plot.pixel(START + 40, hz).toPoint()) for hz in (15.6, 35))
    assert loud.lightness() > quiet.lightness() + 30


def test_muscle_suppression_and_amplitude_stand_beside_the_number_and_each_explains_itself(rig):
    feed = rig.real_bed(about={"origin": "replay"})
    window = rig.window()
    rig.until(lambda: window.bedside.bed.config)
    x = eeg_like(40, channels=2)
    feed.push(x, size=256)
    rig.until(lambda: window.bedside.bed.current and window.bedside.bed.current.seconds == 37)
    card = window.bedside.trend
    assert card.figures["suppression"].shown[0] == "0%"
    assert 5 <= float(card.figures["fast_share"].shown[0].removesuffix("%")) <= 25  # Red noise has some fast power.
    assert float(card.figures["amplitude"].shown[0].removesuffix(" µV")) == pytest.approx(x.std(), rel=0.3)
    parts = card.figures | card.numbers
    said = {"fast_share": "muscle", "suppression": "flat", "amplitude": "size", "sampen": "irregular"}
    for name, word in said.items():
        assert parts[name].isVisible()
        assert word in parts[name].toolTip()
    feed.push(np.random.default_rng(0).normal(0, 1, (2, 30 * 256)), size=256)
    rig.until(lambda: 30 <= float(card.figures["suppression"].shown[0].removesuffix("%")) <= 50)


@pytest.mark.parametrize("channels", [("O1",), montage(4), montage(19)])
def test_a_microvolt_of_noise_looks_flat(rig, channels):
    bed, window = rig.running(channels=channels)
    lanes = window.bedside.eeg.lanes
    noise = waveform("raw", 0, np.random.default_rng(0).normal(size=(len(channels), 2560)))
    rig.until(lambda: lanes.traces.yData is not None and len(lanes.traces.yData), lambda: bed.publish(noise))
    assert lanes.traces.yData[:500].std() * lanes.area().height() / len(channels) < 1


def test_limits_are_set_on_screen_drawn_and_raise_one_line_for_19_leads(rig):
    feed = rig.real_bed(channels=montage(19), limits=QUICK, settings=Settings(window_s=6, measures=("sampen",)))
    feed.push(eeg_like(20, channels=19), size=256)
    window = joined(rig)
    rig.click(window.header.buttons["limits"])
    dialog = dialog_of(window)
    rig.qtbot.keyClicks(dialog.findChild(QLineEdit, "sampen_change"), "20")
    rig.qtbot.keyClicks(dialog.findChild(QLineEdit, "sampen_high"), "2,9")
    rig.press(dialog, "Return")
    rig.until(lambda: number(window).limits == "alarm at > 2.9,  ± 20%")
    assert window.footer.message.text == "Limits: SampEn high 2.9; SampEn change 20%"
    drawn = {name: value for value, name in window.bedside.trend.plots["sampen"].limits}
    baseline = np.mean([levels["sampen"].mean for levels in window.bedside.bed.baseline.channels.values()])
    assert drawn == pytest.approx({"high 2.9": 2.9, "−20%": 0.8 * baseline, "+20%": 1.2 * baseline})

    feed.push(0.2 * eeg_like(20, channels=19) + 25 * np.sin(2 * np.pi * 3 * T[: 20 * 256]), size=256)
    rig.until(lambda: re.match(r"SampEn fell \d+% from baseline, 19 leads", banner(window)))
    assert sorted(feed.alarms()) == sorted(f"sampen-change:{name}" for name in montage(19))
    assert not window.banner.more.isVisible()
    rig.click(window.banner.acknowledge)
    rig.until(lambda: banner(window).endswith("acknowledged"))
    assert len(feed.texts("alarm")) <= 3


@pytest.mark.parametrize(("low", "problem"), [("x", "SampEn's low limit must be a number"), ("3", "must be below")])
def test_a_senseless_limit_is_explained_with_no_flag(rig, low, problem):
    rig.real_bed(limits=Limits(sampen_high=2)).push(eeg_like(10, channels=2))
    window = joined(rig)
    rig.press(window, "T")
    rig.qtbot.keyClicks(dialog_of(window).findChild(QLineEdit, "sampen_low"), low)
    rig.press(dialog_of(window), "Return")
    assert problem in texts(dialog_of(window))
    assert "--" not in texts(dialog_of(window))


def test_a_passed_alarm_looks_passed_and_is_silent(rig, speaker):
    bed, window = rig.running()
    bed.publish(Alarms((Alarm("sampen-low:TP9", "trend", "TP9: SampEn below 1", "", "TP9", active=False),)))
    rig.until(lambda: window.banner.shown.tag)
    assert window.banner.shown[:4:2] == ("PASSED", theme.MUTED)
    assert window.banner.acknowledge.isVisible()
    assert speaker() == []


def test_record_goes_into_a_default_folder_and_stops_after_a_question(rig, user_data):
    feed = rig.real_bed()
    feed.push(eeg_like(10, channels=2))
    window = joined(rig)
    rig.click(window.header.buttons["record"])
    rig.until(lambda: window.header.buttons["record"].text() == "● Recording")
    feed.push(eeg_like(20, channels=2))
    rig.press(window, "R")
    rig.press(dialog_of(window), "Return")
    rig.until(lambda: window.bedside.bed.status.recording == "off")
    feed.push(eeg_like(10, channels=2))
    (folder,) = user_data.iterdir()
    with Archive(folder) as archive:
        assert [(file.position, file.samples) for file in archive.files()] == [(0, 30 * 256)]
        assert [event.text for event in archive.events()] == [f"Recording was switched {to}" for to in ("on", "off")]
    assert window.bedside.bed.status.folder == str(folder)


def test_a_new_person_begins_with_nothing_in_every_window(rig, tmp_path):
    feed = rig.real_bed(tmp_path / "bed", limits=Limits(baseline_s=5, sampen_low=3, alarm_after_s=2))
    feed.push(eeg_like(100, channels=2), size=256)
    near, far = joined(rig), joined(rig)
    rig.until(lambda: "SampEn below 3" in banner(far))
    assert far.header.since.text == f"Since {words.moment(START, 0)}"
    rig.until(lambda: "baseline taken" in far.bedside.trend.note.text)  # It is drawn some frames later.
    rig.click(near.header.buttons["new-person"])
    assert "bed-1" in texts(dialog_of(near))
    rig.press(dialog_of(near), "Return")
    trend = far.bedside.trend
    rig.until(lambda: far.bedside.bed.resets and not np.isfinite(trend.trends.newest))
    assert {event.code for _, event in trend.events.values()} <= {"person-started"}
    feed.push(eeg_like(10, channels=2), size=256)
    rig.until(lambda: trend.trends.newest == START + 107)
    assert trend.trends.oldest == START + 101
    assert not far.bedside.bed.baseline.channels
    assert not far.bedside.bed.alarms
    assert far.header.since.text == f"Since {words.moment(START + 100, 0)}"
    assert len(list(tmp_path.glob("bed*/*.bdf"))) == 2


def test_a_bed_that_lacks_a_command_does_not_offer_it(rig):
    _, window = rig.running()
    enabled = [name for name, one in window.header.buttons.items() if one.isVisible() and one.isEnabled()]
    assert enabled == ["mark", "handover", "alarms", "baseline", "help"]


def test_the_advice_stays_while_waiting_and_no_flag_or_code_is_shown(rig):
    advice = "Waiting for the headset muse-2 (BOARD_NOT_READY_ERROR). Check that it is on. Or give --address."
    bed, window = rig.bed(status=Status("waiting", advice)), rig.window()
    bed.publish(
        Alarms((Alarm("no-signal", "technical", "No signal", ""), Alarm("unit", "technical", "Odd. Use --unit.", "")))
    )
    bed.publish(Event("2026-03-01T00:00:00Z", 0, "a", 0, "mark", "my --flag"))
    rig.until(lambda: banner(window) == "No signal" and window.bedside.trend.events)
    assert window.bedside.eeg.advice.isVisible()
    assert window.bedside.eeg.advice.text() == "Waiting for the headset muse-2. Check that it is on."
    rig.stop_broker()
    rig.until(lambda: "refused" in banner(window))
    rig.press(window, "L")
    listed = " ".join(listed_events(window))
    assert re.findall(r"--\w+|Errno", banner(window) + listed) == ["--flag"]
