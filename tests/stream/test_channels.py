import pytest
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.source.channels import (
    MAX_CHANNELS,
    modern_name,
    pick_channels,
    same_site,
    standard_name,
)
from hypothesis import given
from hypothesis import strategies as st


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("fp1-le", "Fp1"),
        ("EEG FP1-REF", "Fp1"),
        ("O1..", "O1"),
        ("Fcz.", "FCz"),
        ("t3", "T3"),
        ("EEG T7-Ref", "T7"),
        ("EEG Fpz-Cz", "Fpz-Cz"),
        ("C3:M2", "C3-M2"),
        ("RAW_TP10", "TP10"),
        ("EEG.AF3", "AF3"),
        ("O2 (µV)", "O2"),
        ("ffc5h", "FFC5h"),
        (" Left  ear\0", "Left ear"),
        ("EEG 1", "EEG 1"),
    ],
)
def test_labels_get_standard_names(label, name):
    assert standard_name(label) == name


def test_old_and_new_names_are_one_site():
    assert [modern_name(name) for name in ("T3", "t4", "T5-O1", "T6", "Cz")] == [
        "T7",
        "T8",
        "P7-O1",
        "P8",
        "Cz",
    ]
    assert same_site("EEG T3-REF", "t7")
    assert not same_site("T3", "T8")


@pytest.mark.parametrize(
    "label",
    [
        "ECG ECG",
        "EKG1",
        "EOG horizontal",
        "LEOG",
        "EMG submental",
        "Right AUX",
        "AUX_LEFT",
        "Marker0",
        "Status",
        "STI 014",
        "EEG.Counter",
        "Accelerometer_X",
        "GyroZ",
        "Battery Level",
        "Secondary Timestamp",
        "Sample Index",
        "CQ.AF3",
        "POW.O1.Alpha",
        "Delta_TP9",
        "HSI_TP9",
        "SpO2",
        "Resp oro-nasal",
        "Not Used",
        "EXG3",
        "E1-M2",
        "EEG EKG1-REF",
        "PHOTIC-REF",
        "POL DC01",
        "EEG.RawCq",
    ],
)
def test_other_signals_are_left_out_even_when_typed_eeg(label):
    picked = pick_channels(["O1", label], types=["EEG", "EEG"])
    assert (picked.names, picked.left_out) == (("O1",), (label,))


@pytest.mark.parametrize("label", ["A1", "M2", "A2-A1", "Left", "Channel 3", "EEG 1", "E17", "B12", "value"])
def test_ears_and_unknown_labels_are_kept(label):
    assert pick_channels(["O1", label]).names == ("O1", label)


def test_spare_inputs_are_eeg_when_there_is_nothing_else():
    assert pick_channels(["EXG1", "EXG2", "Battery"]).indices == (0, 1)


def test_types_and_units_leave_channels_out():
    picked = pick_channels(["O1", "Fp1", "a", "b"], ["eeg", "EOG", "", "pupil"], ["uV", "uV", "g", ""])
    assert picked.names == ("O1",)


def test_duplicate_and_missing_labels_get_names():
    assert pick_channels(["EEG F1-Ref", "", "f1", "F1_2", " "]).names == ("F1", "Ch2", "F1_3", "F1_2", "Ch5")


def test_wanted_channels_come_in_the_order_asked_by_any_spelling():
    picked = pick_channels(["EEG T3-REF", "O1", "ECG", "F4-A1", "Cz"], wanted=["ecg", "T7", "f4", "t3"])
    assert (picked.indices, picked.names, picked.left_out) == (
        (2, 0, 3),
        ("ECG", "T3", "F4-A1"),
        ("O1", "Cz"),
    )


def test_errors_list_what_there_is():
    with pytest.raises(EntrowatchError, match=r"no channel 'Pz'.*O1, O2"):
        pick_channels(["O1", "O2"], wanted=["Pz"])
    with pytest.raises(EntrowatchError, match=r"ECG, Battery.*--channels"):
        pick_channels(["ECG", "Battery"])
    with pytest.raises(EntrowatchError, match="limit is 512"):
        pick_channels([""] * (MAX_CHANNELS + 1))


@given(st.lists(st.one_of(st.text(max_size=8), st.sampled_from(["O1", "o1", "O1_2", "", "Ch2"])), max_size=8))
def test_names_are_always_unique(labels):
    picked = pick_channels(["Cz", *labels])
    assert all(picked.names)
    assert len({name.casefold() for name in picked.names}) == len(picked.indices)
    assert len(picked.names) + len(picked.left_out) == len(labels) + 1
