import wave

import pytest
from entrowatch.devices.simulator import simulate
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Acknowledge, Alarm, Alarms, Status
from entrowatch.stream.settings import Settings
from entrowatch.stream.source import Chunk
from PySide6.QtWidgets import QLabel, QLineEdit
from support.screens import START, banner, dialog_of, number

LOW = Alarm("sampen-low:TP9", "trend", "TP9: SampEn below 1.6", "", "TP9")
OFF = Alarm("lead-off:AF7", "technical", "AF7: lead off", "", "AF7")


def test_two_windows_and_a_real_analyser_share_history_marks_baseline_and_acknowledgement(rig):
    limits = Limits(baseline_s=5, sampen_low=3, alarm_after_s=2)
    settings = Settings(window_s=4, measures=("sampen", "pe"))
    feed = rig.real_bed(limits=limits, settings=settings, about={"origin": "replay"})
    chunks = (Chunk(chunk.samples, chunk.stamps + START) for chunk in simulate(("O1", "O2")).chunks())
    for _ in range(15):
        feed.send(next(chunks))
    near, far = rig.window(), rig.window()
    rig.until(lambda: "SampEn below 3" in banner(near) and "SampEn below 3" in banner(far))
    trend = far.bedside.trend
    rig.until(lambda: trend.trends.newest - trend.trends.oldest > 20)

    rig.click(near.banner.acknowledge)
    rig.until(lambda: banner(far).endswith("acknowledged"))
    assert not far.banner.acknowledge.isVisible()

    rig.click(near.header.buttons["mark"])
    field = dialog_of(near).findChild(QLineEdit)
    rig.qtbot.keyClicks(field, "dose 5 mg")
    rig.press(field, "Return")
    rig.until(lambda: "dose 5 mg" in [event.text for _, event in trend.plots["sampen"].marks])

    before = far.bedside.bed.baseline.channels
    rig.press(near, "B")
    rig.press(dialog_of(near), "Return")
    rig.until(lambda: far.bedside.bed.baseline.channels != before)
    feed.send(next(chunks))
    rig.until(lambda: number(far).remark.startswith("baseline"))


def test_the_most_urgent_alarm_is_shown_and_only_those_heard_of_are_acknowledged(rig):
    bed, window = rig.running()
    calm = number(window).colour
    bed.publish(Alarms((OFF, LOW)))
    rig.until(lambda: banner(window) == LOW.text)
    assert window.banner.more.text() == "1 more"
    assert number(window).colour != calm
    rig.press(window, "A")
    assert set(rig.command(bed, Acknowledge).ids) == {LOW.id, OFF.id}
    assert window.banner.acknowledge.isVisible(), "only the analyser's answer settles it"


@pytest.mark.parametrize(("state", "note"), [({"active": False}, "now passed"), ({"suspended": True}, "suspended")])
def test_a_latched_or_suspended_alarm_says_so(rig, state, note):
    bed, window = rig.running()
    bed.publish(Alarms((Alarm(LOW.id, "trend", LOW.text, "", **state),)))
    rig.until(lambda: LOW.text in banner(window))
    assert note in banner(window)


def test_sound_repeats_and_pauses_for_2_minutes_in_one_window(rig, speaker):
    bed, window = rig.running()
    assert speaker() == []
    bed.publish(Alarms((LOW,)))
    with wave.open(rig.until(speaker)[0]) as sound:
        assert 0.5 < sound.getnframes() / sound.getframerate() < 1
    rig.skip(5)
    rig.until(lambda: len(speaker()) == 2)
    rig.click(window.banner.pause)
    rig.skip(119)
    assert window.banner.pause.text() == "Sound paused 0:01"
    assert len(speaker()) == 2
    rig.skip(1)
    rig.until(lambda: len(speaker()) == 3)
    rig.press(window, "P")
    other = rig.window()
    rig.until(lambda: len(speaker()) >= 4)
    assert (window.banner.pause.text(), other.banner.pause.text()) == ("Sound paused 2:00", "Pause sound")


def test_a_player_that_fails_gives_way_to_the_next(rig, speaker, tmp_path):
    broken = tmp_path / "bin" / "paplay"
    broken.write_text("#!/bin/sh\nexit 1\n")
    broken.chmod(0o755)
    bed, _ = rig.running()
    bed.publish(Alarms((OFF,)))
    assert rig.until(speaker)[0].endswith("warning.wav")


def test_a_mark_that_cannot_be_sent_says_so(rig):
    bed, window = rig.running()
    rig.press(window, "M")
    bed.publish(Status("offline"))
    rig.until(lambda: not window.bedside.bed.reachable)
    rig.press(dialog_of(window).findChild(QLineEdit), "Return")
    assert dialog_of(window).findChild(QLabel).text() == "The mark was not sent, as bed-1 can't be reached."
