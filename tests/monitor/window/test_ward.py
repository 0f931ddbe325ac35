import numpy as np
from entrowatch.monitor.client.words import DASHES
from entrowatch.stream.messages import Acknowledge, AddMark, Alarm, Alarms, AskHistory, History, Status, Trend
from support.screens import START, banner, dialog_of, lead, number, reading, waveform

OFF = Alarm("lead-off:AF7", "technical", "AF7: lead off", "")
LOW = Alarm("sampen-low:TP9", "trend", "TP9: SampEn below 1.6", "")


def ward_of(rig, *names):
    beds, window = {name: rig.bed(name) for name in names}, rig.window(None)
    rig.until(lambda: sum(bool(bed.config and bed.status) for bed in window.beds.by_name.values()) == len(beds))
    for k, bed in enumerate(beds.values()):
        bed.publish(reading(100, every=lead(1 + k / 10)))
    rig.until(lambda: all(bed.current for bed in window.beds.by_name.values()))
    return beds, window


def on_screen(window):
    tiles = window.ward.tiles
    return sorted(
        (name for name in tiles if tiles[name].isVisible()), key=lambda name: (tiles[name].y(), tiles[name].x())
    )


def test_an_empty_ward_says_so(rig):
    assert rig.window(None).ward.empty.isVisible()


def test_tiles_show_their_bed_and_keep_their_places_through_alarms(rig):
    beds, window = ward_of(rig, "bed-10", "bed-2", "bed-1")
    tiles = window.ward.tiles
    assert [value for _, value, _, _ in tiles["bed-2"].shown.numbers] == ["1.10", "0.900"]
    assert (tiles["bed-2"].shown.quality, tiles["bed-2"].shown.leads) == (100, "4 of 4 good")
    beds["bed-2"].publish(Alarms((OFF,)))
    beds["bed-10"].publish(Alarms((LOW,)))
    rig.until(lambda: tiles["bed-10"].shown.urgent and tiles["bed-2"].shown.urgent)
    assert on_screen(window) == ["bed-1", "bed-2", "bed-10"]
    assert tiles["bed-2"].shown.foot == OFF.text
    assert window.other_bed_alarm.shown.text == f"bed-10  ·  {LOW.text}"
    assert not window.banner.acknowledge.isVisible()
    rig.skip(6)
    assert (tiles["bed-1"].shown.numbers[0][1], tiles["bed-1"].shown.leads) == (DASHES, "6 s old")


def test_a_sparkline_starts_from_history(rig):
    beds, window = ward_of(rig, "bed-1")
    trend = Trend([1.2, 0.7, 1.1], [0.9] * 3, [100] * 3)
    request = rig.command(beds["bed-1"], AskHistory)
    beds["bed-1"].publish(History(request.id, 5, [START, START + 5, START + 10], {"TP9": trend}, []))
    spark = rig.until(lambda: (spark := window.ward.tiles["bed-1"].shown.spark).path and spark)
    assert (spark.span_s, round(spark.low, 3), round(spark.high, 3)) == (100, 0.7, 1.2)


def test_a_click_opens_a_bed_where_other_beds_alarms_still_show(rig):
    beds, window = ward_of(rig, "bed-1", "bed-2")
    rig.click(window.ward.tiles["bed-2"])
    assert (window.header.name.text, number(window).value) == ("bed-2", "1.10")
    piece = waveform("raw", 0, np.ones((4, 256)))
    rig.until(lambda: not window.bedside.eeg.lanes.empty_text[0], lambda: beds["bed-2"].publish(piece))
    beds["bed-1"].publish(Alarms((OFF,)))
    rig.until(window.other_bed_alarm.isVisible)
    assert window.other_bed_alarm.shown.text == f"bed-1  ·  {OFF.text}"
    rig.press(window, "Escape")
    assert window.ward.isVisible()
    rig.press(window, "Tab")
    rig.press(window.focusWidget(), "Return")
    assert window.bedside is not None
    rig.click(window.header.buttons["ward"])
    assert window.header.name.text == "Ward"


def test_40_beds_fit_1280x720(rig):
    window = rig.window(None)
    for k in range(40):
        window.beds.get(f"bed-{k}")
    rig.settle()
    boxes = [tile.geometry() for tile in window.ward.tiles.values()]
    assert all(window.ward.viewport().rect().contains(box) for box in boxes)
    assert not any(a.intersects(b) for k, a in enumerate(boxes) for b in boxes[:k])


def test_acknowledge_acts_on_the_open_bed_and_anothers_alarm_is_a_link(rig):
    beds, window = ward_of(rig, "bed-1", "bed-2")
    beds["bed-1"].publish(Alarms((LOW,)))
    beds["bed-2"].publish(Alarms((OFF,)))
    rig.until(lambda: all(bed.alarms for bed in window.beds.present))
    rig.press(window, "A")
    rig.click(window.ward.tiles["bed-2"])
    assert banner(window) == OFF.text
    rig.press(window, "A")
    assert rig.command(beds["bed-2"], Acknowledge).ids == (OFF.id,)
    assert not [one for one in beds["bed-1"].commands() if isinstance(one, Acknowledge)]
    rig.click(window.other_bed_alarm)
    assert (window.header.name.text, banner(window)) == ("bed-1", LOW.text)


def test_a_question_goes_to_the_bed_that_it_named(rig):
    beds, window = ward_of(rig, "bed-1", "bed-2")
    rig.click(window.ward.tiles["bed-2"])
    rig.press(window, "M")
    window.open_bed("bed-1")
    rig.press(dialog_of(window), "Return")
    assert rig.command(beds["bed-2"], AddMark)


def test_a_bed_that_has_left_is_removed_everywhere_and_no_tile_moves(rig):
    beds, window = ward_of(rig, "bed-1", "bed-2", "bed-3")
    other = rig.window(None)
    rig.until(lambda: len(on_screen(other)) == 3)
    rig.skip(4)
    before = window.ward.tiles["bed-3"].geometry()
    rig.click(window.ward.tiles["bed-2"])
    assert not window.header.buttons["remove"].isVisible()
    beds["bed-2"].publish(Status("offline", time="2026-03-01T00:00:00Z"))
    rig.until(window.header.buttons["remove"].isVisible)
    rig.click(window.header.buttons["remove"])
    rig.press(dialog_of(window), "Return")
    rig.until(lambda: on_screen(window) == on_screen(other) == ["bed-1", "bed-3"])
    assert window.ward.tiles["bed-3"].geometry() == before
    assert not window.other_bed_alarm.isVisible()
    rig.bed("bed-9")
    rig.until(lambda: on_screen(window) == ["bed-1", "bed-9", "bed-3"])
