"""The study code, and taking back New person."""

import edfio
import pytest
from entrowatch.stream import EntrowatchError
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.bed.setup import Setup
from entrowatch.stream.messages import (
    AddMark,
    Baseline,
    Config,
    Event,
    NewPerson,
    ResumePerson,
    SetLimits,
    SetRecording,
    SetSubject,
)
from entrowatch.stream.recording.archive import Archive
from support.beds import START, fed_bed
from support.folders import samples_of
from support.signals import eeg_like


def codes_in(folder):
    return [edfio.read_bdf(path).patient.code for path in sorted(folder.glob("*.bdf"))]


def test_a_code_is_in_each_new_file_and_a_restart_gives_it_to_nobody_else(tmp_path):
    setup = Setup(subject="S 17")
    with fed_bed(tmp_path / "eeg", setup=setup) as feed:
        feed.push(eeg_like(3))
        feed.send(SetSubject("=S<18>"))
        feed.push(eeg_like(3))
        feed.kill()
    with fed_bed(tmp_path / "eeg", start=START + 99, setup=setup) as feed:
        assert feed.status().subject == "=S<18>"
        feed.send(NewPerson())
    with fed_bed(tmp_path / "eeg", start=START + 199, setup=setup) as feed:
        feed.push(eeg_like(3))
        assert (feed.status().subject, codes_in(feed.recorder.folder)) == (None, ["X"])
    assert codes_in(tmp_path / "eeg") == ["S_17", "=S<18>"]


def test_a_start_with_another_code_on_the_same_folder_is_refused(tmp_path):
    with fed_bed(tmp_path, setup=Setup(subject="S17")) as feed:
        feed.push(eeg_like(3))
        feed.send(SetSubject("two\nlines"))
        assert feed.of(Event)[-1].code == "refused"
    with pytest.raises(EntrowatchError, match="is of 'S17', not 'S18'"), fed_bed(tmp_path, setup=Setup(subject="S18")):
        pass


@pytest.mark.parametrize("recorded", ["throughout", "only the mistaken one"])
def test_new_person_is_taken_back_with_code_baseline_limits_and_all_that_was_recorded_since(
    tmp_path, user_data, recorded
):
    folder = tmp_path / "eeg" if recorded == "throughout" else None
    with fed_bed(folder, limits=Limits(baseline_s=4), setup=Setup(subject="S17")) as feed:
        feed.push(eeg_like(30))
        feed.send(SetLimits(pe_low=0.1))
        baseline = feed.of(Baseline)[-1]
        feed.send(NewPerson())
        feed.send(SetRecording(on=True))
        feed.push(eeg_like(5))
        feed.send(AddMark("meanwhile"))
        feed.send(ResumePerson())
        feed.push(eeg_like(2))
        feed.send(ResumePerson())
        assert feed.of(Event)[-1].code == "refused"
    with fed_bed(folder, start=START + 99, limits=Limits(baseline_s=4)) as feed:
        assert (feed.status().subject, feed.status().can_resume) == ("S17", False)
        assert (feed.of(Baseline)[-1], feed.of(Config)[-1].settings["pe_low"]) == (baseline, 0.1)
        present = feed.recorder.folder
    assert [path.parent for path in (*tmp_path.glob("*/*.db"), *user_data.glob("*/*.db"))] == [folder or present]
    assert samples_of(present).shape[1] == (37 if folder else 7) * 256
    with Archive(present) as archive:
        assert [mark.text for mark in archive.events(marks=True)] == ["meanwhile"]


def test_after_a_day_it_can_no_longer_be_taken_back():
    with fed_bed() as feed:
        feed.send(NewPerson())
        assert feed.status().can_resume
        feed.wait(86401, step_s=86401)
        assert not feed.status().can_resume


@pytest.mark.parametrize("marks", [[""], [":mg"], ["RASS:1..99"], [7], ["x"] * 13])
def test_a_mark_that_can_have_no_button_is_refused(marks):
    with pytest.raises(EntrowatchError, match="--mark"):
        Setup(marks=marks)
