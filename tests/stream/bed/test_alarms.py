import re

import numpy as np
import pytest
from entrowatch.stream import EntrowatchError, Settings
from entrowatch.stream.bed.alarms import AlarmBoard
from entrowatch.stream.bed.baseline import BaselineKeeper
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Alarms, Baseline, Event, Level
from entrowatch.stream.readings import ChannelReading, Reading
from support.beds import fed_bed
from support.signals import eeg_like, resting, sleep

WATCHFUL = Limits(sampen_change=20)


def reading(sampen, quality=100, reason=None, fault=None):
    return Reading(time="t", seconds=0, seq=0, channels={"O1": ChannelReading(sampen, 0.9, quality, reason, fault)})


def after(board, seconds, *values, **more):
    """Each alarm's id and flags."""
    for _ in range(seconds):
        board.judge(reading(*values, **more), Baseline(None, {}))
    flags = ("active", "acknowledged", "suspended")
    return {alarm.id: {flag for flag in flags if getattr(alarm, flag)} for alarm in board.episodes.message.alarms}


def test_trend_alarms_are_off_until_configured():
    assert after(AlarmBoard(Limits(), 1), 999, 0.01) == {}


def test_a_trend_must_stay_out_for_the_set_time_and_then_latches_until_acknowledged():
    board = AlarmBoard(Limits(sampen_low=1, alarm_after_s=10), 1)
    assert after(board, 9, 0.5) == after(board, 1, 1.5) == after(board, 9, 0.5) == {}
    assert after(board, 1, 0.5) == {"sampen-low:O1": {"active"}}
    assert after(board, 99, 1.5) == {"sampen-low:O1": set()}
    board.episodes.acknowledge(None)
    assert after(board, 0) == {}
    assert [(one.code, one.data["line"]) for one in board.episodes.news()] == [
        (f"alarm-{verb}", "O1: SampEn below 1") for verb in ("raised", "acknowledged", "cleared")
    ]


@pytest.mark.parametrize("passed_first", [True, False])
def test_an_alarm_for_a_fall_is_never_active_for_a_rise(passed_first):
    board = AlarmBoard(Limits(sampen_change=20, alarm_after_s=10), 1)

    def shown(seconds, value, level):
        for _ in range(seconds):
            board.judge(reading(value), Baseline(None, {"O1": {"sampen": Level(level, 0.01)}}))
        return [(alarm.text, alarm.active) for alarm in board.episodes.message.alarms]

    assert shown(10, 0.7, level=1.0) == [("O1: SampEn fell 30% from baseline", True)]
    if passed_first:
        shown(5, 0.7, level=0.7)
    assert shown(9, 1.05, level=0.7) == [("O1: SampEn fell 30% from baseline", False)]
    assert shown(1, 1.05, level=0.7) == [("O1: SampEn rose 50% from baseline", True)]
    shown(1, 0.7, level=0.7)
    assert shown(1, 0.875, level=0.7) == [("O1: SampEn rose 25% from baseline", True)]


def test_hysteresis_keeps_a_value_on_the_limit_from_flapping():
    board = AlarmBoard(Limits(sampen_high=1, alarm_after_s=2), 1)
    after(board, 2, 1.01)
    board.episodes.acknowledge(["sampen-high:O1", "unknown"])
    for value in (0.99, 1.01, 0.99):
        assert after(board, 5, value) == {"sampen-high:O1": {"active", "acknowledged"}}
    assert after(board, 1, 0.9) == {}


def test_trends_are_suspended_while_quality_is_poor():
    board = AlarmBoard(Limits(sampen_low=1, alarm_after_s=5), 1)
    assert after(board, 60, 0.5, 40, "muscle") == {"poor-quality:O1": {"active"}}
    assert after(board, 35, 0.5) == {"sampen-low:O1": {"active"}}
    assert after(board, 5, 1.5, 40, "muscle") == {"sampen-low:O1": {"active", "suspended"}}


def test_a_lead_that_goes_flat_is_a_technical_alarm_that_clears_and_no_trend_alarm():
    x = eeg_like(190)
    x[0, 60 * 256 : 120 * 256] = 0
    with fed_bed(limits=Limits(sampen_low=1, sampen_change=15, baseline_s=20, alarm_after_s=1)) as feed:
        feed.push(x, size=256)
    events = feed.of(Event)
    assert (events[0].text, events[0].seconds) == ("Alarm: O1: lead off (flat)", 65)
    assert not [event for event in events if "SampEn" in event.text]
    assert feed.of(Alarms)[-1] == Alarms(())


def test_the_baseline_is_the_first_reliable_readings_once_they_have_settled_or_on_request_the_latest():
    keeper = BaselineKeeper(Settings(), 30)
    for value, quality in [(9.0, 30)] * 50 + [(5.0, 90)] * 10 + [(1.0, 90), (2.0, 90)] * 15 + [(3.0, 90)] * 40:
        keeper.add(reading(value, quality))
    level = keeper.baseline.channels["O1"]["sampen"]
    assert (level.mean, level.sd) == (1.5, 0.5)
    keeper.reset("now")
    assert keeper.baseline.channels["O1"]["sampen"].mean == 3


def trend_alarms(x, fs):
    with fed_bed(fs=fs, limits=WATCHFUL) as feed:
        feed.push(x[None], size=30 * fs)
    assert feed.of(Baseline)[-1].channels
    return [event for event in feed.of(Event) if "baseline" in event.text]


def test_an_hour_of_unchanged_eeg_with_artefacts_raises_no_trend_alarm(recordings):
    rng, lead = np.random.default_rng(0), resting(recordings)[14]
    x = np.concatenate([lead, lead[::-1]] * 11)[: 3600 * 256]
    t = np.arange(len(x)) / 256
    x += 350 * np.exp(-0.5 * ((t % 13 - 6) / 0.08) ** 2) + 30 * np.sin(2 * np.pi * 50 * t) + 100 * np.sin(t / 2)
    x += (t % 97 < 3) * rng.normal(0, 60, len(x)) + 600 * np.exp(-(t % 211) / 0.3)
    x[rng.random(len(x)) < 0.005], x[t % 601 < 40] = np.nan, 0
    assert trend_alarms(x, 256) == []


def test_deep_sleep_against_a_rem_baseline_raises_one(recordings):
    x, stages = sleep(recordings)
    seconds = x[: 100 * len(stages)].reshape(-1, 100)
    rem, deep = seconds[stages == 4][40:].ravel(), seconds[stages == 1][-750:].ravel()
    alarm = trend_alarms(np.concatenate([rem, deep]), 100)[0]
    assert re.fullmatch(r"Alarm: O1: SampEn fell [23]\d% from baseline", alarm.text)
    assert 120 <= alarm.seconds - len(rem) / 100 < 400


def test_crossed_limits_are_refused():
    with pytest.raises(EntrowatchError, match="must be below"):
        Limits(pe_low=0.9, pe_high=0.8)
