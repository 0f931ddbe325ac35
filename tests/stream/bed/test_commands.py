import json

import numpy as np
import pytest
from entrowatch.stream import Analyzer, Settings
from entrowatch.stream.bed import inputs
from entrowatch.stream.bed.alarms import AlarmBoard
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.causes import REASONS
from entrowatch.stream.messages import (
    AskEeg,
    AskHistory,
    Baseline,
    Config,
    NewPerson,
    SetLimits,
    SetRecording,
    Status,
    encode,
)
from entrowatch.stream.mqtt import topics
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.recording.folders import present_folder
from hypothesis import given, settings
from hypothesis import strategies as st
from support.beds import START, fed_bed
from support.screens import lead, reading
from support.signals import eeg_like

PE = Settings(measures=("pe",))


def obey(feed, **command):
    feed.send(topics.decode("entrowatch/v1/a/commands", json.dumps(command).encode())[1])


def limits_of(feed, *names):
    return [feed.of(Config)[-1].settings[name] for name in names]


def samples_of(eeg):
    return np.frombuffer(eeg.samples, "<f4").reshape(len(eeg.channels), -1)


def test_every_limit_has_a_field_in_the_command():
    assert set(SetLimits.__struct_fields__) - {"id", "others"} == set(Limits().values)


@pytest.mark.parametrize(
    "payload",
    [
        {"action": "limits", "sampen_lo": 1},
        {"action": "record", "on": True, "folder": "/tmp/x"},
        {"action": "new-person", "folder": "x"},
        {"action": "eeg", "id": "../x"},
        {"action": "eeg", "id": "x", "span_s": 61},
    ],
)
def test_a_misspelling_a_path_or_too_much_is_malformed(payload):
    assert topics.decode("entrowatch/v1/a/commands", json.dumps(payload).encode()) is None


def test_the_topic_for_looking_takes_nothing_but_history():
    assert topics.decode("entrowatch/v1/a/requests", encode(AskHistory("x", 60)))
    for command in (SetRecording(False), NewPerson(), AskEeg("x")):
        assert topics.decode("entrowatch/v1/a/requests", encode(command)) is None


def test_a_limit_is_set_refused_and_switched_off():
    with fed_bed() as feed:
        obey(feed, action="limits", sampen_low=3, alarm_after_s=1)
        feed.push(eeg_like(25))
        assert feed.alarms() == ["sampen-low:O1"]
        obey(feed, action="limits", sampen_high=2)
        obey(feed, action="limits", alarm_after_s=None)
        assert limits_of(feed, "sampen_low", "sampen_high", "alarm_after_s") == [3, None, 1]
        obey(feed, action="limits", sampen_low=None)
        assert feed.alarms() == []
    assert [text.partition(":")[0] for text in feed.texts("command")] == ["Limits", "Refused", "Refused", "Limits"]


@pytest.mark.parametrize(("flag", "in_force"), [(0.3, 0.5), (None, 0.5), (0.2, 0.2)])
def test_limits_survive_a_restart_unless_it_names_a_new_value(tmp_path, flag, in_force):
    with fed_bed(tmp_path, limits=Limits(sampen_low=0.3)) as feed:
        obey(feed, action="limits", sampen_low=0.5, pe_high=0.9)
    with fed_bed(tmp_path, limits=Limits(sampen_low=flag)) as feed:
        assert limits_of(feed, "sampen_low", "pe_high") == [in_force, 0.9]


def test_an_acknowledgement_covers_the_leads_that_the_episode_reaches_later():
    board, low = AlarmBoard(Limits(sampen_low=1, alarm_after_s=10), 1), lead(0.5)
    for seq in range(40):
        out = {name: low for name, from_s in {"TP9": 0, "AF7": 5, "AF8": 20}.items() if seq >= from_s}
        board.judge(reading(seq, **out), Baseline(None, {}))
        if seq == 10:
            board.episodes.acknowledge(["sampen-low:TP9"])
    assert {alarm.channel: alarm.acknowledged for alarm in board.episodes.message.alarms} == {
        "TP9": True,
        "AF7": True,
        "AF8": True,
    }


def test_a_flood_of_changes_is_dropped_and_counted():
    with fed_bed() as feed:
        for _ in range(200):
            feed.send(NewPerson())
        feed.send(inputs.SignOff(""))
    assert feed.texts("command").count("A new person is being monitored") < 40
    assert feed.of(Status)[-1].malformed > 160


def test_a_restart_after_a_new_person_goes_on_in_that_persons_folder(tmp_path):
    first = tmp_path / "bed"
    with fed_bed(first, limits=Limits(baseline_s=5)) as feed:
        feed.push(eeg_like(30))
        obey(feed, action="limits", pe_low=0.5)
        obey(feed, action="new-person")
        feed.push(eeg_like(12))
        assert limits_of(feed, "pe_low") == [None]
        assert min(feed.runner.past.trend.answer(AskHistory("x", 600)).times) > START + 30
        assert not feed.runner.past.eeg.answer(AskEeg("x", START + 25)).channels
    second = present_folder(first)
    assert second.parent == tmp_path
    for folder, seconds in ((first, 30), (second, 12)):
        with Archive(folder) as archive:
            assert [file.samples for file in archive.files()] == [seconds * 256]
            assert len(list(archive.readings())) == seconds
    with fed_bed(second, start=START + 100) as feed:
        feed.push(eeg_like(1))
        assert feed.of(Status)[-1].since == "2026-03-01T02:14:37.250Z"
        assert not feed.of(Baseline)[-1].channels


def test_a_folder_that_cannot_be_made_is_refused_and_monitoring_goes_on(user_data):
    user_data.write_text("in the way")
    with fed_bed() as feed:
        obey(feed, action="record", on=True)
        feed.push(eeg_like(5))
    assert feed.texts("command")[0].startswith("Refused: Can't record to")
    assert feed.of(Status)[-1].recording == "off"


def test_history_joins_what_was_recorded_and_what_was_not():
    with fed_bed() as feed:
        for on in (True, False, True):
            feed.push(eeg_like(10))
            obey(feed, action="record", on=on)
        feed.push(eeg_like(10))
        times = feed.runner.past.trend.answer(AskHistory("x", 100)).times
    assert np.array(times) - START == pytest.approx(np.arange(1, 38))


@pytest.fixture(scope="module")
def long_bed(tmp_path_factory):
    """Twenty minutes with blinks and a gap, whose first eight are in the folder alone; and their true causes."""
    x = eeg_like(1200, channels=2)
    x[0] += 300 * np.exp(-0.5 * ((np.arange(x.shape[1]) / 256 % 17 - 3) / 0.07) ** 2)
    x[:, 300 * 256 : 320 * 256] = np.nan
    causes = []
    Analyzer(256, ["O1", "O2"], settings=PE, on_cleaned=lambda _, __, why: causes.append(why)).push(x)
    with fed_bed(tmp_path_factory.mktemp("long"), ("O1", "O2"), settings=PE) as feed:
        feed.push(x[:, : 300 * 256], size=700)
        feed.push(x[:, 320 * 256 :], gap_s=20, size=700)
        yield feed.runner.past.eeg, x, np.hstack(causes)


@settings(max_examples=15)
@given(st.integers(30, 1190).filter(lambda until: not 300 < until <= 320), st.integers(1, 30))
def test_stored_eeg_is_what_was_sent_with_the_causes_that_it_had_live(long_bed, until, span_s):
    store, x, causes = long_bed
    wanted = np.s_[:, (until - span_s) * 256 : until * 256]
    eeg = store.answer(AskEeg("x", START + until, span_s))
    np.testing.assert_allclose(samples_of(eeg), x[wanted], atol=0.01)
    marked = np.full((2, span_s * 256), None)
    for row, start, stop, cause in eeg.unusable:
        marked[row, round(start * 256) : round(stop * 256)] = cause
    assert np.mean(marked == np.array(REASONS)[causes[wanted]]) > 0.99


def test_with_no_recording_the_last_ten_minutes_are_kept():
    with fed_bed(settings=PE) as feed:
        feed.push(eeg_like(900), size=2560)
        assert np.isfinite(samples_of(feed.runner.past.eeg.answer(AskEeg("x", START + 310)))).all()
        assert not feed.runner.past.eeg.answer(AskEeg("x", START + 100)).channels


def test_an_answer_for_many_channels_fits_in_a_message():
    with fed_bed(channels=[f"E{k}" for k in range(64)], settings=PE) as feed:
        feed.push(eeg_like(62, channels=64), size=2560)
        eeg = feed.runner.past.eeg.answer(AskEeg("x", span_s=60))
    assert len(encode(eeg)) < topics.MAX_BYTES
    assert samples_of(eeg).shape == (64, 60 * eeg.fs)
