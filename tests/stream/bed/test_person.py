"""Whose EEG it is and how it is measured decide whether a baseline is kept."""

from dataclasses import replace

import numpy as np
import pytest
from entrowatch.stream import EntrowatchError, Reading, Settings
from entrowatch.stream.bed import inputs
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Acknowledge, Baseline, SetBaseline, SetRecording
from support.beds import fed_bed
from support.signals import eeg_like, sine

QUICK = Limits(baseline_s=3)
PLAIN = {"measures": ("sampen", "pe"), "window_s": 4}


def levels(feed):
    feed.tick()
    return feed.of(Baseline)[-1].channels


def first_run(folder, **about):
    with fed_bed(folder, limits=QUICK, settings=Settings(**PLAIN), about=about) as feed:
        feed.push(eeg_like(12), size=256)
    return feed.of(Baseline)[-1].channels


@pytest.mark.parametrize(
    ("changes", "fs", "origin", "why"),
    [
        ({"hop_s": 2}, 256, "live", None),
        ({"mains": "50"}, 256, "live", "--mains 50 against both"),
        ({"emd": "pyemd"}, 256, "live", "--emd pyemd against native"),
        ({}, 128, "live", "128 Hz against 256 Hz"),
        ({}, 256, "replay", "a replay against a person's live EEG"),
    ],
)
def test_a_baseline_is_kept_only_for_readings_that_are_comparable(tmp_path, changes, fs, origin, why):
    kept = first_run(tmp_path)
    with fed_bed(tmp_path, fs=fs, settings=Settings(**PLAIN | changes), about={"origin": origin}) as feed:
        feed.push(eeg_like(0.5, fs))
        assert levels(feed) == ({} if why else kept)
        assert feed.texts("baseline") == ([f"A new baseline will be taken: {why}"] if why else [])


def test_a_persons_eeg_never_joins_simulated(tmp_path):
    with fed_bed(tmp_path, about={"origin": "simulated"}) as feed:
        feed.push(eeg_like(5))
    with pytest.raises(EntrowatchError, match="holds simulated EEG"), fed_bed(tmp_path):
        pass


def test_a_persons_eeg_is_not_switched_on_into_a_folder_of_simulated(tmp_path):
    with fed_bed(tmp_path, about={"origin": "simulated"}) as feed:
        feed.push(eeg_like(5))
        feed.send(SetRecording(False))
    with pytest.raises(EntrowatchError, match="holds simulated EEG"), fed_bed(tmp_path):
        pass


def test_another_simulation_raises_no_question_of_who_it_is(tmp_path):
    first_run(tmp_path, origin="simulated", identity="Demo 1")
    with fed_bed(tmp_path, about={"origin": "simulated", "identity": "Demo 2"}) as feed:
        feed.push(eeg_like(5))
        assert feed.alarms() == []


def test_simulated_eeg_never_joins_a_persons(tmp_path):
    first_run(tmp_path)
    with pytest.raises(EntrowatchError, match="holds a person's EEG"), fed_bed(tmp_path, about={"origin": "simulated"}):
        pass


@pytest.mark.parametrize(("answer", "keeps"), [(Acknowledge(("same-person",)), True), (SetBaseline(), False)])
def test_another_source_raises_a_question_that_either_answer_settles(tmp_path, answer, keeps):
    kept = first_run(tmp_path, identity="Muse 1")
    with fed_bed(tmp_path, settings=Settings(**PLAIN), about={"identity": "Muse 2"}) as feed:
        feed.push(eeg_like(9), size=256)
        assert feed.alarms() == ["same-person"]
        assert feed.codes().count("source-in-doubt") == 1
        feed.send(answer)
        assert levels(feed) == (kept if keeps else {})
        assert feed.alarms() == []
        feed.connect(replace(feed.info, identity="Muse 2"))
        feed.tick()
        assert feed.alarms() == []
    assert not any(b"Muse" in path.read_bytes() for path in tmp_path.iterdir())


def test_a_guessed_unit_that_turns_out_wrong_raises_an_alarm():
    with fed_bed(about={"unit": "mV", "unit_guessed": True}) as feed:
        feed.push(sine(2, 50)[None, : 6 * 256], size=256)
        assert "unit" not in feed.alarms()
        feed.push(eeg_like(12) / 1000, size=256)
        assert "unit" in feed.alarms()
    assert any("The unit, mV, is a guess" in text and "--unit" in text for text in feed.texts("alarm"))
    assert np.isnan(feed.of(Reading)[-1].channels["O1"].sampen) or feed.of(Reading)[-1].channels["O1"].quality < 50


def test_technical_alarms_end_when_the_bed_signs_off():
    with fed_bed() as feed:
        feed.push(eeg_like(2))
        feed.lose()
        feed.tick()
        assert feed.alarms() == ["no-signal"]
        feed.send(inputs.SignOff("Stopped"))
        assert feed.alarms() == []
