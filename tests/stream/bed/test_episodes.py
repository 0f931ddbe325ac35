"""An alarm is an episode, and only what needs somebody sounds."""

import pytest
from entrowatch.stream.bed.alarms import AlarmBoard
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Acknowledge, Alarms, Baseline, Level, Mute, Rest, StartCheck
from entrowatch.stream.readings import ChannelReading, Reading
from support.beds import START, fed_bed
from support.signals import eeg_like

LEADS = ("TP9", "AF7", "AF8", "TP10")
GOOD = ChannelReading(1.0, 0.9, 100, None, suppression=0.0)
FLAT = ChannelReading(None, None, 0, "flat", "flat")
NOISE = ChannelReading(2.0, 1.0, 25, "no EEG", "no EEG")
SUPPRESSED = ChannelReading(0.2, 0.9, 25, "suppression", suppression=0.8)


def spoilt(reason):
    return ChannelReading(1.0, 0.9, 30, reason, reason)


class Ward:
    def __init__(self, **limits):
        self.board, self.news = AlarmBoard(Limits(**limits), 1), []

    def run(self, seconds, every=GOOD, on_break=False, **leads):
        reading = Reading(time="t", seconds=0, seq=0, channels={name: leads.get(name, every) for name in LEADS})
        for _ in range(seconds):
            self.board.judge(reading, Baseline(None, {"TP9": {"sampen": Level(1.0, 0.1)}}), on_break=on_break)
            self.news += [happened.code for happened in self.board.episodes.news()]

    @property
    def alarms(self):
        return {alarm.id: alarm for alarm in self.board.episodes.message.alarms}

    @property
    def sounding(self):
        return [key for key, alarm in self.alarms.items() if alarm.sounds and alarm.active and not alarm.acknowledged]


@pytest.mark.parametrize("back_s", [5, 25, 100])
def test_a_lead_that_flickers_sounds_once_and_stays_acknowledged(back_s):
    ward = Ward()
    ward.run(6, TP9=FLAT)
    assert ward.sounding == ["lead-off:TP9"]
    ward.board.episodes.acknowledge(None)
    for _ in range(10):
        ward.run(back_s)
        ward.run(8, TP9=FLAT)
        assert ward.sounding == []
    assert ward.news.count("alarm-raised") == (1 if back_s < 30 else 2)
    ward.run(300)
    assert ward.alarms == {}
    ward.run(6, TP9=FLAT)
    assert ward.sounding == ["lead-off:TP9"]


def test_a_cause_that_moves_between_leads_is_one_alarm_but_a_second_lead_that_fails_is_news():
    ward = Ward()
    ward.run(20, TP9=FLAT)
    ward.board.episodes.acknowledge(["lead-off:TP9"])
    ward.run(20, AF7=FLAT)
    ward.run(100, AF8=FLAT)
    assert (ward.sounding, ward.news.count("alarm-raised")) == ([], 1)
    ward.run(10, AF8=FLAT, TP10=FLAT)
    assert (ward.sounding, ward.news.count("alarm-raised")) == (["lead-off:TP10"], 2)


def test_a_lead_that_stays_off_sounds_though_another_has_flickered_for_long():
    ward = Ward()
    for _ in range(5):
        ward.run(8, TP9=FLAT)
        ward.board.episodes.acknowledge(None)
        ward.run(20)
    ward.run(70, AF8=FLAT)
    assert (ward.sounding, ward.news.count("alarm-raised")) == (["lead-off:AF8"], 2)


def test_an_alarms_text_follows_its_cause():
    ward = Ward()
    ward.run(6, TP9=FLAT)
    assert (ward.alarms["lead-off:TP9"].cause, ward.alarms["lead-off:TP9"].text) == ("flat", "TP9: lead off (flat)")
    ward.run(1, TP9=NOISE)
    assert ward.alarms["lead-off:TP9"].text.startswith("TP9: no EEG")
    assert ward.news == ["alarm-raised"]


@pytest.mark.parametrize("reason", ["muscle", "movement"])
def test_muscle_and_movement_never_sound(reason):
    ward = Ward()
    ward.run(900, every=spoilt(reason))
    assert (len(ward.alarms), ward.sounding, ward.news) == (4, [], ["notice-raised"])


def test_one_poor_lead_is_a_notice_and_no_usable_lead_an_alarm():
    ward = Ward()
    ward.run(100, TP9=spoilt("pop"))
    assert (list(ward.alarms), ward.sounding) == (["poor-quality:TP9"], [])
    ward.board.episodes.acknowledge(None)
    ward.run(30, every=spoilt("pop"))
    assert (len(ward.sounding), ward.news.count("alarm-raised")) == (4, 1)
    ward.run(1, every=spoilt("pop"), AF7=GOOD)
    assert ward.sounding == []


def test_the_delay_of_technical_alarms_can_be_set():
    ward = Ward(technical_after_s=60)
    ward.run(59, TP9=FLAT)
    assert ward.alarms == {}
    ward.run(1, TP9=FLAT)
    assert ward.sounding == ["lead-off:TP9"]
    with fed_bed(limits=Limits(technical_after_s=60)) as feed:
        feed.push(eeg_like(2))
        feed.lose()
        feed.wait(59)
        assert feed.alarms() == []
        feed.wait(1)
        assert feed.alarms() == ["no-signal"]


def test_suppression_ranks_with_trends_and_no_break_silences_it_on_a_lead_that_is_worn():
    ward = Ward(limit=("suppression:high=0.5",), alarm_after_s=20)
    ward.run(30, every=FLAT, on_break=True)
    assert ward.alarms == {}
    ward.run(30, every=FLAT, on_break=True, TP9=SUPPRESSED)
    assert ward.sounding == ["suppression:TP9", "suppression-high:TP9"]
    ward.run(600)
    assert [(alarm.kind, alarm.active) for alarm in ward.alarms.values()] == [("trend", False)] * 2


def test_a_measure_that_comes_with_every_fifth_reading_alarms_after_the_same_time():
    ward = Ward(limit=("slope1:low=0",), alarm_after_s=20)
    for seconds in range(5, 25, 5):
        assert ward.sounding == []
        ward.run(4)
        ward.run(1, TP9=ChannelReading(1.0, 0.9, 100, None, slope1=-0.1))
        assert bool(ward.sounding) == (seconds == 20)


def test_a_muted_lead_raises_nothing_shows_so_and_stays_muted_after_a_restart(tmp_path):
    x = eeg_like(20, channels=2) * [[0], [1]]
    with fed_bed(tmp_path, ("O1", "O2")) as feed:
        feed.push(x)
        assert feed.alarms() == ["lead-off:O1"]
        feed.send(Mute("O1"))
        feed.send(Mute("Oz"))
        assert (feed.alarms(), feed.codes()[-1]) == ([], "refused")
    with fed_bed(tmp_path, ("O1", "O2"), start=START + 60) as feed:
        feed.push(x)
        assert (feed.status().muted, feed.alarms()) == (("O1",), [])
        feed.send(Mute("O1", on=False))
        feed.push(x)
        assert feed.alarms() == ["lead-off:O1"]


def test_a_signal_that_comes_and_goes_stays_acknowledged():
    with fed_bed() as feed:
        for k in range(5):
            feed.push(eeg_like(15), gap_s=5 * bool(k))
            feed.lose()
            if not k:
                feed.send(Acknowledge())
            assert [alarm.acknowledged for alarm in feed.of(Alarms)[-1].alarms if alarm.id == "no-signal"] == [True]
        feed.send(Rest(START + 3600))
        assert feed.alarms() == []


def test_a_check_with_no_signal_can_be_cancelled_and_gives_up(tmp_path):
    with fed_bed(tmp_path) as feed:
        feed.lose()
        feed.send(StartCheck())
        feed.send(StartCheck(on=False))
        assert feed.status().check is None
        feed.send(StartCheck())
        feed.wait(310, step_s=10)
        assert feed.status().check.text == "The check failed: there was no signal. Try again"
