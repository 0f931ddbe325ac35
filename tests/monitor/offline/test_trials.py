"""Trials and conditions: their windows start with them, and hold what the Analyzer gives for the same samples."""

import entrowatch
import mne
import numpy as np
import pandas as pd
import pytest
from entrowatch import EntrowatchError, analyze
from support.commands import finish
from support.datasets import FS, raw_of
from support.folders import MIDNIGHT, record
from support.signals import eeg_like

QUICK = {"measures": ("sampen", "pe")}
EEG = eeg_like(40, FS, 2)
ONSETS = [2.0, 10.6, 20.5, 30.5]
VALUES = ["sampen_band", "sampen", "pe", "pe_band", "alpha_rel", "mse_3", "sef95", "amplitude", "spread", "quality"]


def spread(x, fs):
    return np.nanstd(x)


def with_trials(onsets=ONSETS, names="stim", durations=5, x=EEG):
    return raw_of(x, annotations=mne.Annotations(onsets, durations, names))


def test_a_trial_has_the_values_of_the_reading_that_ends_with_it():
    options = {"extra": {"spread": spread}, "mse_scales": 5}
    trials = analyze(with_trials([2.0, 10.75, 12.5, 30.5]), events="stim", tmin=-0.5, tmax=3.5, **options)
    readings = analyze(raw_of(EEG), window_s=4, hop_s=0.25, mse_every_s=0.25, **options)
    wanted = readings[readings.seconds.isin([5.5, 14.25, 16.0, 34.0])]
    assert list(trials.trial) == [0, 0, 1, 1, 2, 2, 3, 3]
    np.testing.assert_allclose(trials[VALUES], wanted[VALUES], atol=2e-6, rtol=0.0)


def test_a_shorter_window_slides_from_the_start_of_the_trial():
    trials = analyze(with_trials([10.5]), events="stim", tmax=5, window_s=3, channels=["O1"], **QUICK)
    readings = analyze(raw_of(EEG), window_s=3, hop_s=0.5, channels=["O1"], **QUICK).set_index("seconds")
    assert list(trials.windows) == [3]
    assert trials.sampen[0] == pytest.approx(readings.sampen[[13.5, 14.5, 15.5]].mean(), abs=2e-6)


def test_by_annotation_every_trial_gets_its_window():
    found = analyze(with_trials(), by="annotation", window_s=5, **QUICK)
    trials = analyze(with_trials(), events="stim", tmax=5, **QUICK)
    assert list(found.windows) == [4, 4]
    np.testing.assert_allclose(found.sampen, trials.groupby("channel").sampen.mean(), atol=2e-6)


def test_by_annotation_says_which_stretches_get_no_window():
    with pytest.warns(UserWarning, match="fits into 1 of the 4 stretches of 'stim'"):
        analyze(with_trials(durations=[5, 5, 3, 5]), by="annotation", window_s=5, **QUICK)
    with pytest.warns(UserWarning, match="may miss its 4 shortest|the paper recorded") as warned:
        analyze(with_trials(), by="annotation", protocol="abasolo")
    assert "may miss" in str(warned[-1].message)


def test_a_trial_with_no_value_says_why():
    x = EEG.copy()
    x[:, 10 * FS : 16 * FS] = np.nan
    raw = with_trials([0.2, 5, 11, 21, 20.5, 38], ["go"] * 4 + ["BAD_cough", "go"], [0, 0, 0, 0, 4, 0], x)
    with pytest.warns(UserWarning, match="4 of 5 trials have no value"):
        found = analyze(raw, events="go", tmin=-1, tmax=3, channels=["O1"], **QUICK)
    outside = "outside the recording"
    assert list(found.reason.fillna("")) == [outside, "", "missing", "masked", outside]
    assert list(found.sampen.notna()) == [False, True, False, False, False]


def test_a_trigger_channel_an_array_of_events_and_tags_give_the_same_trials():
    codes = np.zeros((1, EEG.shape[1]))
    codes[0, [round(onset * FS) for onset in ONSETS]] = np.array([1, 2, 1, 2]) * 1e6
    raw = raw_of(np.vstack([EEG, codes]), ["O1", "O2", "STI 014"], ["eeg", "eeg", "stim"]).crop(1)
    tagged = with_trials(np.round(np.array(ONSETS) * FS) / FS, ["cue/left", "cue/right"] * 2).crop(1)
    wanted = analyze(tagged, events="cue", tmax=2, **QUICK)
    for events in ("stim", "STI 014", [1, 2], mne.find_events(raw, verbose="error")):
        found = analyze(raw, events=events, tmax=2, **QUICK)
        np.testing.assert_allclose(found[["onset", "sampen"]], wanted[["onset", "sampen"]], atol=1e-5)
    assert list(analyze(tagged, events="right", tmax=2, channels=["O1"], **QUICK).condition) == ["cue/right"] * 2


def epochs_of(raw, **options):
    return mne.Epochs(raw, tmin=-1, tmax=4 - 1 / FS, baseline=None, verbose="error", **options)


def test_epochs_give_their_names_and_metadata_and_nearly_the_values_of_the_raw():
    raw = with_trials([2, 10.5, 20.5, 30.5], ["left", "right", "right", "left"])
    metadata = pd.DataFrame({"rt": [0.3, 0.4, 0.5, 0.6], "quality": list("abcd")})
    lazy = epochs_of(raw, metadata=metadata)
    found = analyze(lazy)
    wanted = analyze(raw, events=["left", "right"], tmin=-1, tmax=4)
    assert not lazy.preload
    assert list(found.condition) == list(wanted.condition)
    assert list(found.rt[::2]) == list(metadata.rt)
    assert list(found.quality_metadata[::2]) == list("abcd")
    assert set(found.quality) == {100}
    np.testing.assert_allclose(found[["sampen", "pe", "alpha_rel"]], wanted[["sampen", "pe", "alpha_rel"]], atol=0.08)
    part = analyze(lazy["right"], tmin=0, tmax=3, **QUICK)
    assert list(part.rt) == [0.4, 0.4, 0.5, 0.5]
    np.testing.assert_allclose(part.sampen, analyze(raw, events="right", tmax=3, **QUICK).sampen, atol=0.05)


def test_a_condition_in_the_metadata_is_kept_and_an_epoch_with_a_blink_is_masked():
    x = EEG.copy()
    x[0, 20 * FS : 24 * FS] += 900 * np.sin(2 * np.pi * 2 * np.arange(4 * FS) / FS)
    found = analyze(epochs_of(with_trials(x=x), metadata=pd.DataFrame({"condition": list("wxyz")})), **QUICK)
    assert (list(found.condition[::2]), set(found.event)) == (list("wxyz"), {"stim"})
    assert list(found.index[found.sampen.isna()]) == [4]
    assert found.reason[4] == "movement"


def test_trials_and_conditions_of_a_folder_cross_its_gaps_and_runs(tmp_path):
    x = eeg_like(30)
    record(tmp_path / "home", x, ["O1"], marks=[(2.5, "rest"), (85.5, "task")], gap=(20, 60))
    record(tmp_path / "home", x, ["O1"], run="b", start=MIDNIGHT + 600, marks=[(12.25, "rest")])
    found = analyze(tmp_path / "home", by="annotation", window_s=10).set_index("annotation")
    # Rest has 8 whole windows before the gap, 5 that are half in it, 1 half after it, and 8 in the second run.
    assert found.windows.to_dict() == {"rest": 8 + 5 + 1 + 8, "task": 3}
    trials = analyze(tmp_path / "home", events="rest", tmax=4)
    alone = analyze(x, fs=256, window_s=4, hop_s=0.25, **QUICK).set_index("seconds")
    np.testing.assert_allclose(trials.sampen, alone.sampen[[6.5, 16.25]], atol=0.01)


def test_the_command_writes_the_same_trials(tmp_path):
    mne.export.export_raw(tmp_path / "a.edf", with_trials(), verbose="error")
    code, _, err = finish("analyze", tmp_path / "a.edf", "--events", "stim", "--tmax", 4, "--out", tmp_path / "a.csv")
    assert code == 0, err
    ours = analyze(tmp_path / "a.edf", events="stim", tmax=4)
    pd.testing.assert_frame_equal(ours, pd.read_csv(tmp_path / "a.csv", dtype=ours.dtypes.to_dict()))
    assert entrowatch.methods(tmp_path / "a.csv") == entrowatch.methods(ours)
    assert "Trials ran from 0 to 4 s, counted from each event “stim”" in entrowatch.methods(ours)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"events": "stim"}, "needs `tmax`"),
        ({"tmax": 4}, "Name it with `events`"),
        ({"events": "stim", "tmax": 0.5}, "must last from 1 to"),
        ({"events": "stim", "tmax": "long"}, "^tmax must be a number"),
        ({"events": "stim", "tmax": 4, "window_s": 5}, "longer than a trial"),
        ({"events": "go", "tmax": 4}, "no event 'go'. It has 'stim'"),
        ({"events": "stim", "tmax": 4, "protocol": "tsai"}, "do not go with `protocol`"),
        ({"events": np.zeros((3, 2)), "tmax": 4}, "MNE's array"),
        ({"task": "rest"}, "BIDS dataset"),
    ],
)
def test_an_error_names_the_argument(arguments, message):
    with pytest.raises(EntrowatchError, match=message) as refusal:
        analyze(with_trials(), **arguments)
    assert "--" not in str(refusal.value)


def test_a_span_outside_the_epochs_is_refused():
    with pytest.raises(EntrowatchError, match="within the epochs, from -1 to 4 s"):
        analyze(epochs_of(with_trials()), tmax=5)
