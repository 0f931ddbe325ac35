import math

import numpy as np
import pytest
from entrowatch.devices.simulator import montage
from entrowatch.monitor.client import words
from entrowatch.stream.causes import REASONS, TOO_FEW_MATCHES
from entrowatch.stream.messages import Alarm, Alarms, Baseline, Event, Level, Status, iso_time
from entrowatch.stream.readings import Multiscale
from PySide6.QtCore import QPoint, QRect, Qt
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QLabel
from support.screens import (
    FOUR,
    START,
    banner,
    choose,
    config,
    lead,
    listed_events,
    number,
    reading,
    waveform,
)


def levels(**means):
    return {name: {"sampen": Level(mean, 0.05), "pe": Level(0.9, 0.01)} for name, mean in means.items()}


def test_the_number_is_the_mean_of_reliable_leads_against_their_own_baseline(rig):
    first = reading(1, TP9=lead(1.0), AF7=lead(1.4), AF8=lead(1.2), TP10=lead(0.1, quality=30, reason="muscle"))
    bed, window = rig.running(first)
    assert number(window).remark == "collecting a baseline"
    bed.publish(Baseline("", levels(TP9=1.5, AF7=1.5, AF8=1.5, TP10=9.0)))
    rig.until(lambda: number(window).change)
    shown = number(window)
    assert (shown.value, shown.scope, shown.change, shown.remark) == (
        "1.20",
        "mean, 3 of 4",
        "▼ 20%",
        "baseline 1.50",
    )
    assert (number(window, "pe").value, number(window, "pe").change) == ("0.900", "0.0%")


def test_a_lead_is_followed_by_click_or_key(rig):
    _, window = rig.running(reading(1, TP9=lead(1.0), AF7=lead(2.0), TP10=lead(0.5, quality=30, reason="muscle")))
    electrodes, head = window.bedside.electrodes.electrodes, window.bedside.head.map
    rig.click(electrodes, electrodes.cells()["AF7"].center())
    assert (number(window).scope, number(window).value) == ("AF7", "2.00")
    rig.press(window, "Up")
    assert (number(window).scope, number(window).value) == ("TP9", "1.00")
    rig.press(window, "H")
    rig.click(head, head.spot("TP10"))
    rig.click(window.bedside.tabs.choice.buttons[0])
    assert (number(window).value, number(window).remark) == ("(0.50)", "unreliable: poor signal")
    lanes = window.bedside.eeg.lanes
    rig.click(lanes.viewport(), lanes.pixel(-1, -2))
    assert number(window).scope == "AF8"
    rig.press(window, "0")
    assert number(window).value == "1.50"


def test_warming_up_shows_dashes_and_no_warning(rig):
    _, window = rig.running(reading(1, every=lead(None, None, 3, "warming up")))
    assert (number(window).value, number(window).remark) == (words.DASHES, "warming up")
    assert {verdict.tone for _, _, verdict in window.bedside.electrodes.electrodes.shown[0]} == {"quiet"}


@pytest.mark.parametrize("reason", [*REASONS[1:], TOO_FEW_MATCHES])
def test_every_cause_has_plain_words_and_advice(reason):
    verdict = words.judge(lead(None, None, 10, reason, fault=reason))
    assert verdict.cause != reason
    assert verdict.advice.endswith(".")


def test_a_blink_is_no_fault_but_a_lead_that_just_came_off_is():
    assert words.judge(lead(quality=90, fault="movement")).word == "Good"
    assert words.judge(lead(quality=90, fault="flat"))[:3] == ("Check", "warning", "Flat line")


def test_with_many_electrodes_the_faults_are_named_below_the_grid(rig):
    off = lead(None, None, 0, "flat", fault="flat")
    _, window = rig.running(reading(1, montage(19), F3=off, O2=off), channels=montage(19))
    assert window.bedside.electrodes.note.text == "17 of 19 good"
    assert window.bedside.electrodes.electrodes.remarks()[0][0].startswith("F3, O2: Flat line. Check")


@pytest.mark.parametrize(("count", "surface"), [(4, False), (19, True)])
def test_the_map_colours_each_site_and_invents_no_surface_for_few(rig, count, surface):
    names = montage(count)
    _, window = rig.running(reading(1, names, O1=lead(1.0), Fp2=lead(2.0)), channels=names)
    rig.press(window, "V")
    card = window.bedside.head
    picture = card.map.grab().toImage()

    def colour(at):
        return picture.pixelColor(at.toPoint() + QPoint(5, 0))

    assert card.map.shown[0]["Fp2"] == pytest.approx(math.exp(2))
    assert colour(card.map.spot("Fp2")).lightness() > colour(card.map.spot("O1")).lightness() + 30
    middle = (card.map.spot("Fp2") + card.map.spot("O1")) / 2
    assert (colour(middle).green() > 100) == surface
    rig.press(window, "H")
    assert card.map.shown[0]["Fp2"] == 2
    rig.click(card.maps.buttons[2])
    assert card.map.shown[0]["Fp2"] == 0.9


def test_the_mse_curve_stays_between_its_readings_beside_the_baselines(rig):
    curve = tuple(1 + 0.01 * scale for scale in range(20))
    spectrum = lead(alpha=42.0, alpha_rel=0.6, alpha_theta=2.5)
    bed, window = rig.running(reading(1, mse=Multiscale(curve, 0.01, 0.01)))
    bed.publish(Baseline("", {}, tuple(2 - 0.03 * scale for scale in range(20))))
    bed.publish(reading(2, every=spectrum))
    rig.until(lambda: window.bedside.bed.current.seq == 2 and window.bedside.bed.baseline.mse)
    rig.click(window.bedside.tabs.choice.buttons[2])
    assert window.bedside.mse.slopes.shown == (["+0.010", "+0.010"], ["−0.030", "−0.030"])
    assert window.bedside.mse.curves.now.yData == pytest.approx(curve)
    rig.press(window, "V")
    assert window.bedside.bands.bars.shown[0][2] == ("alpha", 0.6, 42.0)


def test_one_lead_gives_a_family_three_answers(rig):
    status = Status("running", recording="on", recorded_s=8040)
    bed, window = rig.running(channels=("Fp1",), status=status)

    def answers():
        return [answer for _, answer, _, _ in window.bedside.answers.shown]

    assert answers() == ["Good", "Yes", words.DASHES]
    assert window.bedside.answers.shown[1].remark == "2 h 14 min of EEG so far."
    assert not window.bedside.tabs.choice.isVisible()
    bed.publish(Status("stalled", recording="on", recorded_s=8040))
    rig.until(lambda: answers()[:2] == ["No signal", "Paused"])
    rig.skip(8)
    assert answers()[:2] == ["Analyser lost", "Not known"]
    rig.click(window.header.buttons["details"])
    assert window.bedside.tabs.choice.isVisible()


@pytest.mark.parametrize("count", [1, 4, 19, 64, 256])
def test_panels_fit_1280x720_without_overlap(rig, count):
    names = montage(count) if count < 256 else [f"Ch{k}" for k in range(count)]
    _, window = rig.running(channels=names)
    view = window.bedside
    panels = [view.answers, view.trend, view.eeg, view.electrodes, view.head, view.mse, view.bands]
    panels = [panel for panel in (*panels, window.header, window.banner, window.footer) if panel.isVisible()]
    boxes = [QRect(panel.mapTo(window, QPoint()), panel.size()) for panel in panels]
    assert (window.width(), window.height()) == (1280, 720)
    assert window.layout().minimumSize().height() <= 720
    assert all(window.rect().contains(box) for box in boxes)
    assert not any(a.intersects(b) for k, a in enumerate(boxes) for b in boxes[:k])
    assert view.tabs.choice.buttons[1].isVisible() == (count in (4, 19, 64))
    rig.press(window, "Up")
    assert names[-1] in [name for name, _ in view.eeg.lanes.names]


def test_a_new_run_may_have_other_channels_and_measures(rig):
    bed, window = rig.running()
    rig.press(window, "Down")
    bed.publish(config(("O1", "O2"), run="b", measures=["pe"]))
    bed.publish(reading(0, ("O1", "O2"), "b", every=lead(None, 0.7)))
    rig.until(lambda: number(window, "pe").value == "0.700")
    view = window.bedside
    assert [name for name, _ in view.eeg.lanes.names] == ["O1", "O2"]
    assert not any(part.isVisible() for part in (view.trend.numbers["sampen"], *view.tabs.choice.buttons[2:]))
    rig.press(window, "H")
    assert view.head.map.shown[0] == {"O1": 0.7, "O2": 0.7}


def test_eeg_is_drawn_to_scale_and_shaded_where_unusable(rig):
    bed, window = rig.running()
    card, seconds = window.bedside.eeg, np.arange(2560) / 256
    wave = np.tile(20 * np.sin(2 * np.pi * 10 * seconds), (4, 1))
    cleaned = wave[:, :1536] / 2
    cleaned[1, 1024:1280] = np.nan

    def send():
        bed.publish(waveform("detrended", 0, cleaned))
        bed.publish(waveform("raw", 0, wave + 100_000))

    rig.until(lambda: not card.lanes.shade.path().isEmpty(), send)
    shaded = card.lanes.shade.path().boundingRect()
    assert (shaded.left(), shaded.right(), shaded.center().y()) == pytest.approx((-6, -5, -1), abs=0.02)

    def first_lane_uv():
        heights = card.lanes.traces.yData[100:700]
        return heights.std() * math.sqrt(2) * card.lanes.scale_uv

    assert first_lane_uv() == pytest.approx(20, rel=0.05)
    scale_uv = card.lanes.scale_uv
    rig.press(window, "Comma")
    assert card.lanes.scale_uv > scale_uv
    assert first_lane_uv() == pytest.approx(20, rel=0.05)
    rig.click(card.kinds.buttons[1])
    assert first_lane_uv() == pytest.approx(10, rel=0.05)
    rig.skip(6)
    assert "last EEG 6 s ago" in card.lanes.empty_text[0]


def test_users_text_is_never_taken_for_html(rig):
    text = "<h1>big</h1> &amp; <img src=x>"
    bed, window = rig.running(channels=(text, "O2"), source=text)
    bed.publish(Event(iso_time(START), 0, "a", 0, "mark", text))
    bed.publish(Alarms((Alarm("x", "technical", text, ""),)))
    rig.until(lambda: banner(window) == text and window.bedside.trend.events)
    assert window.footer.stream.text.startswith(text)
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {Qt.TextFormat.PlainText}
    rig.press(window, "L")
    assert " ".join(listed_events(window)).count(text) == 2


def test_absurd_values_are_drawn_without_an_error(rig):
    bed, window = rig.running(hop_s="fast", measures=7, window_s=-1)
    bed.publish(Baseline(None, {"TP9": {"sampen": Level(0, -1), "pe": Level(1e308, 1e308)}}, (1e308, None)))
    bed.publish(Event("never", 0, "a", 0, "mark", "?"))
    for piece in (waveform("raw", 1e300, np.ones((4, 9))), waveform("raw", 0, np.ones((3, 9)), fs=1e300)):
        bed.publish(piece)
    bed.publish(waveform("raw", 0, np.full((4, 300), [[np.inf], [np.nan], [3e38], [0]])))
    bed.publish(reading(2, ("Other",)))
    huge = lead(1e308, -1e11, 100, "new reason", alpha_rel=-4.0)
    bed.publish(reading(3, start=1e11, every=huge, mse=Multiscale((), 1e308, None)))
    rig.until(lambda: window.bedside.bed.current.seq == 3)
    assert number(window).value == words.DASHES
    assert not window.grab().isNull()


def test_a_png_is_saved_by_key(rig, tmp_path, monkeypatch):
    _, window = rig.running()
    monkeypatch.chdir(tmp_path)
    rig.press(window, "S")
    (path,) = tmp_path.glob("entrowatch-bed-1-*.png")
    assert QImage(str(path)).size() == window.size()
    assert path.name in window.footer.message.text


def test_the_bars_show_origin_links_delay_and_purpose(rig):
    _, window = rig.running(origin="replay", status=Status("running", recording="stopped", dropped=3))
    footer = window.footer
    assert (window.header.origin.text, window.header.state.text) == ("REPLAY", "Running")
    assert [part.text for part in (footer.stream, footer.recording, footer.delay)] == [
        "Headset, 4 leads, 256 Hz",
        "Recording: stopped, 0 s",
        "Delay: 3 s after a 30 s window",
    ]
    assert (footer.message.text, footer.purpose.text) == (
        "Messages: 3 lost in an outage",
        "Research use only",
    )
    assert window.bedside.bed.channels == FOUR


def test_the_band_is_the_large_number_unless_the_bed_lacks_it(rig):
    bed, window = rig.running()
    numbers = window.bedside.trend.numbers
    assert [name for name, one in numbers.items() if one.isVisible() and one.large] == ["sampen", "pe"]
    bed.publish(config(run="b", measures=["sampen", "pe", "sampen_band", "pe_band"], band_hz=40))
    bed.publish(reading(0, run="b", every=lead(sampen_band=0.66, fast_share=0.3)))
    rig.until(lambda: "sampen_band" in numbers and number(window, "sampen_band").value == "0.66")
    visible = [(name, one.large) for name, one in numbers.items() if one.isVisible()]
    assert visible == [("sampen_band", True), ("pe_band", False)]
    choose(rig, window, "SampEn")
    assert (number(window).value, number(window).remark) == ("1.50", "raised by muscle")
    assert {verdict.advice for _, _, verdict in window.bedside.electrodes.electrodes.shown[0]} == {
        "It passes as the muscles slacken."
    }


@pytest.mark.parametrize("reason", ["no EEG", "suppression"])
def test_entropy_with_no_meaning_is_not_shown(rig, reason):
    _, window = rig.running(reading(1, every=lead(quality=25, reason=reason)))
    assert (number(window).value, number(window).remark) == (words.DASHES, f"not meaningful: {reason}")
    assert window.bedside.electrodes.electrodes.shown[0][0][2].advice.startswith("Look at the person")
