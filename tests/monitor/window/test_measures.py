"""Any measure as a lane, the large number and a limit."""

import math

import numpy as np
from entrowatch.monitor.client import words
from entrowatch.stream import Settings
from entrowatch.stream.measures.table import MEASURES
from entrowatch.stream.messages import ACTIONS, AskHistory, Baseline, History, Level, SetLimits, Status, Trend
from PySide6.QtWidgets import QLineEdit
from support.screens import FOUR, START, choose, dialog_of, lead, number, reading

STORED = Settings(extra={"lz": max}).stored()
EVERY = dict.fromkeys(MEASURES.keys() - {"sampen", "pe"}, 0.5) | {"mse": (1.0,) * 20, "extra": {"lz": -0.25}}


def running(rig, **settings):
    return rig.running(reading(1, every=lead(**EVERY)), status=Status("running", actions=ACTIONS), **STORED | settings)


def test_every_measure_can_be_the_large_number(rig):
    _, window = running(rig)
    card = window.bedside.trend
    assert card.lanes == ["sampen_band", "pe_band"] and card.spectrogram.isVisible()
    assert card.width() > 0.6 * window.width()
    for name, measure in MEASURES.items():
        choose(rig, window, measure.label, large=True)
        assert card.lanes[0] == name and card.numbers[name].large and card.plots[name].isVisible()
        assert float(number(window, name).value.replace("%", "e-2")) == {"sampen": 1.5, "pe": 0.9}.get(name, 0.5)
        assert window.layout().minimumSize().height() <= 720
    assert len(card.lanes) == 4 and not choose(rig, window, "PE")
    choose(rig, window, "The usual lanes")
    assert [name for name, plot in card.plots.items() if plot.isVisible()] == ["sampen_band", "pe_band"]


def test_the_choice_is_remembered_and_a_bed_without_those_measures_shows_its_own(rig, user_config):
    _, window = running(rig)
    for label in ("lz", "Band PE", "Band SampEn"):
        choose(rig, window, label)
    assert not choose(rig, window, "lz")
    rig.bed("bed-2", measures=["pe"])
    same, other = rig.window(), rig.window("bed-2")
    rig.until(lambda: same.bedside.bed.config and other.bedside.bed.config)
    assert (same.bedside.trend.lanes, other.bedside.trend.lanes) == (["lz"], ["pe"])
    (user_config / "lanes.json").write_text('{"torn')
    window.bedside.trend.configure()
    assert window.bedside.trend.lanes == ["sampen_band", "pe_band"]


def test_a_choice_that_cannot_be_saved_still_holds(rig, user_config):
    user_config.write_text("A file in the folder's place.")
    _, window = running(rig)
    choose(rig, window, "Suppression")
    assert window.bedside.trend.lanes[-1] == "suppression" and dialog_of(window).windowTitle() == "Not remembered"


def test_a_new_lane_is_filled_from_the_beds_history(rig):
    bed, window = running(rig)
    choose(rig, window, "lz", large=True)
    (request, *_) = rig.until(lambda: [c for c in bed.commands() if isinstance(c, AskHistory) and "lz" in c.measures])
    trend = Trend([1.0] * 9, [0.9] * 9, [100] * 9, others={"lz": [-3000.0] * 9})
    bed.publish(History(request.id, 1, [START - 9 + k for k in range(9)], dict.fromkeys(FOUR, trend), []))
    plot = window.bedside.trend.plots["lz"]
    rig.until(lambda: plot.line.yData is not None and -3000 in plot.line.yData, lambda: rig.skip(0.1))
    assert plot.box.viewRange()[1][0] < -3000 and plot.item.getAxis("left")._tickLevels[0]


def test_a_measure_that_skips_readings_keeps_its_number_and_its_line_but_not_for_ever(rig):
    bed, window = running(rig)
    choose(rig, window, "lz", large=True)

    def send(seq, value):
        bed.publish(reading(seq, every=lead(extra={"lz": value})))
        rig.until(lambda: window.bedside.bed.latest.seq == seq)

    for seq in range(2, 20):
        send(seq, float(seq) if seq % 5 == 0 else None)
    window.bedside.trend.draw()
    assert number(window, "lz").value == "15.00"
    assert np.array_equal(window.bedside.trend.plots["lz"].line.yData, [5, 10, 15])
    send(20, math.nan)
    assert (number(window, "lz").value, number(window, "lz").remark) == (words.DASHES, "no value")
    send(21, 1.0)
    rig.skip(70)
    bed.publish(window.bedside.bed.status)
    send(22, None)
    assert window.bedside.bed.current and number(window, "lz").value == words.DASHES


def test_suppression_is_reliable_where_it_spoils_the_entropies(rig):
    bed, window = running(rig, suppression_change=20)
    choose(rig, window, "Suppression")
    bed.publish(Baseline("", {name: {"suppression": Level(0, 0)} for name in FOUR}))
    for seq in (2, 3):
        bed.publish(reading(seq, every=lead(quality=25, reason="suppression", sampen_band=0.2, suppression=0.8)))
    rig.until(lambda: window.bedside.bed.latest.seq == 3 and window.bedside.bed.baseline.channels)
    window.bedside.trend.draw()
    shown = number(window, "suppression")
    assert (shown.value, shown.change, shown.limits, shown.remark) == ("80%", "", "", "no % alarm: baseline ≤ 0")
    assert number(window, "sampen_band").value == words.DASHES
    assert window.bedside.trend.plots["suppression"].line.yData[-1] == np.float32(0.8)


def test_any_measure_can_be_given_a_limit(rig):
    bed, window = running(rig, alarm_after_s=120, slope2_low=-0.02)
    rig.press(window, "T")
    dialog = dialog_of(window)
    assert dialog.height() < 600 and dialog.findChild(QLineEdit, "slope2_low").text() == "-0.02"
    rig.qtbot.keyClicks(dialog.findChild(QLineEdit, "theta_rel_high"), "0.4")
    rig.qtbot.keyClicks(dialog.findChild(QLineEdit, "lz_low"), "-1")
    rig.press(dialog, "Return")
    assert rig.command(bed, SetLimits).changes() == {"theta_rel_high": 0.4, "lz_low": -1}
