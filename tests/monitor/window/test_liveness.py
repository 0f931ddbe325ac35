"""The window is never mistaken for live when it isn't."""

import pytest
from entrowatch.monitor.client.state import BedState
from entrowatch.monitor.client.words import DASHES
from entrowatch.stream.messages import AskHistory, Status, encode, iso_time
from entrowatch.stream.mqtt.publisher import Outgoing
from PySide6.QtWidgets import QPushButton
from support.screens import START, banner, config, dialog_of, lead, number, reading


def test_data_older_than_5_s_turn_to_dashes_with_their_age(rig):
    _, window = rig.running()
    rig.skip(4.9)
    assert (number(window).value, window.header.state.text) == ("1.50", "Live")
    rig.skip(1.2)
    assert (number(window).value, number(window).remark) == (DASHES, "last value 6 s ago")
    assert window.header.state.text == "No readings"
    assert window.bedside.head.map.shown[0] == {}
    assert {quality for _, quality, _ in window.bedside.electrodes.electrodes.shown[0]} == {None}


def test_a_stall_blanks_the_values_at_once(rig):
    bed, window = rig.running()
    bed.publish(Status("stalled"))
    rig.until(lambda: window.header.state.text == "No signal")
    assert number(window).value == DASHES


def test_a_backlog_joins_the_trend_but_is_never_current(rig):
    bed, window = rig.running(reading(50))
    rig.skip(4)
    for seq in (10, 11, 50, 11):
        bed.publish(reading(seq, every=lead(0.4)))
    bed.publish(reading(900, run="older", start=START - 888, every=lead(0.4)))
    trends = window.bedside.trend.trends
    rig.until(lambda: len(trends.between(START, START + 60, 800).times) == 4)
    assert list(trends.between(START, START + 60, 800).times - START) == [10, 11, 12, 50]
    assert number(window).value == "1.50"
    rig.skip(1.5)
    assert number(window).value == DASHES


def test_a_lost_broker_is_an_alarm_that_clears_and_history_is_asked_for_again(rig):
    bed, window = rig.running()
    rig.command(bed, AskHistory)
    rig.stop_broker()
    rig.until(lambda: "No connection to the broker" in banner(window))
    assert (number(window).value, window.header.state.text) == (DASHES, "No broker")
    assert not window.header.buttons["mark"].isEnabled()
    rig.click(window.banner.acknowledge)
    assert banner(window).endswith("acknowledged")
    rig.start_broker()
    rig.until(lambda: bed.connected and banner(window).startswith("No alarms"))

    def a_while_passes():  # A request that came before the bed was back is repeated.
        bed.publish(Status("running"))
        rig.now += 0.5

    rig.until(lambda: [one for one in bed.commands() if isinstance(one, AskHistory)], a_while_passes)


@pytest.mark.parametrize("by_will", [True, False])
def test_a_lost_analyser_is_an_alarm_that_clears(rig, by_will):
    bed, window = rig.running()
    if by_will:
        bed.publish(Status("offline"))
    else:
        rig.skip(7.5)
    rig.until(lambda: banner(window) == "The analyser is lost")
    assert number(window).value == DASHES
    rig.press(window, "A")
    assert not window.banner.acknowledge.isVisible()
    bed.publish(Status("running", time=iso_time(START)))
    rig.until(lambda: "analyser" not in banner(window))
    rig.skip(7.5)
    assert banner(window) == "The analyser is lost"


def state_after(*messages):
    bed = BedState("bed", 0.0)
    for message in messages:
        bed.take(message)
    return bed


def test_a_bed_that_still_waits_for_its_headset_is_shown_with_the_default_measures():
    assert "sampen_band" in state_after(Status("waiting")).measures


def test_a_retained_status_alone_is_not_live():
    bed = state_after(config(), Status("running"))
    assert (bed.condition.word, bed.current) == ("Starting", None)


def test_a_long_hop_is_not_stale_until_a_reading_is_overdue():
    bed = state_after(config(hop_s=10), Status("running"), reading(1))
    for now, current in ((11.5, True), (12.5, False)):
        bed.tick(now, 0.0)
        bed.take(Status("running"))
        assert bool(bed.current) == current


@pytest.mark.parametrize(("origin", "current"), [("live", False), ("replay", True)])
def test_an_old_reading_heard_on_joining_is_backlog_unless_it_is_a_files(origin, current):
    bed = state_after(config(origin=origin), Status("running", time=iso_time(START + 600)), reading(1))
    assert bool(bed.current) == current


@pytest.mark.parametrize(("origin", "alarms"), [("live", ["The analyser has stopped"]), ("replay", [])])
def test_signing_off_is_an_alarm_only_for_a_person(origin, alarms):
    bed = state_after(config(origin=origin), Status("running"), Status("offline", "Stopped", iso_time(START)))
    assert (bed.condition.word, [alarm.text for alarm in bed.alarms]) == ("Ended", alarms)


def test_a_bed_that_had_ended_before_the_window_opened_raises_no_alarm():
    assert state_after(config(), Status("offline", "Stopped", iso_time(START))).alarms == []


@pytest.mark.parametrize(("answer", "stops"), [("Go on without the window", False), ("Stop recording", True)])
def test_closing_the_window_of_a_recording_asks_first(rig, answer, stops):
    _, window = rig.running(status=Status("running", recording="on"))
    window.asks_before_closing = True
    window.close()
    assert window.isVisible()
    rig.click(next(one for one in dialog_of(window).findChildren(QPushButton) if one.text() == answer))
    assert (window.isVisible(), window.stop_was_chosen) == (False, stops)


def test_an_absurd_reading_is_dropped_and_counted(rig):
    bed, window = rig.running()
    bed.send(Outgoing("readings", encode(reading(2)).replace(b'"quality":100', b'"quality":1' + b"0" * 400)))
    bed.publish(reading(3, every=lead(1.1)))
    rig.until(lambda: number(window).value == "1.10")
    assert "1 malformed" in window.footer.message.text
