"""One EDF+ file of a span, sessions in BIDS, marks with values, and the handover from the shell."""

import csv
import re
import shutil
from datetime import UTC, datetime

import edfio
import mne
import mne_bids
import numpy as np
import pyedflib
import pytest
from entrowatch.stream.bed.setup import Setup
from entrowatch.stream.messages import AddMark
from support.beds import fed_bed
from support.commands import ROOT, finish, made_up_edf
from support.pages import ReadPage
from support.signals import eeg_like

START = datetime(2026, 3, 1, 23, 59, 0, 250_000, UTC).timestamp()
X = eeg_like(120, channels=2)
X[1, 50 * 256 : 51 * 256] = np.nan


@pytest.fixture
def folder(tmp_path):
    """It has two minutes across midnight, with a gap from 60 to 70 s, and a restart from 100 to 105 s."""
    setup = Setup(subject="=S 17")
    with fed_bed(tmp_path / "eeg", ["O1", "O2"], start=START, setup=setup) as feed:
        feed.push(X[:, : 60 * 256], size=999)
        feed.push(X[:, 70 * 256 : 100 * 256], gap_s=10, size=999)
        feed.send(AddMark("RASS", START + 40, value=-2))
        feed.send(AddMark("Bad dream", START + 80))
    with fed_bed(tmp_path / "eeg", ["O1", "O2"], start=START + 105, setup=setup) as feed:
        feed.push(X[:, 105 * 256 :], size=999)
    return tmp_path / "eeg"


def by_three_libraries(path):
    raw, edf = mne.io.read_raw_edf(path, verbose="error"), edfio.read_edf(path)
    yield raw.get_data() * 1e6, zip(raw.annotations.description, raw.annotations.onset, strict=True)
    yield np.array([signal.data for signal in edf.signals]), ((note.text, note.onset) for note in edf.annotations)
    with pyedflib.EdfReader(str(path)) as reader:
        onsets, _, texts = reader.readAnnotations()
        yield np.array([reader.readSignal(k) for k in range(2)]), zip(texts, onsets, strict=True)


@pytest.mark.parametrize(
    ("flags", "first_s", "last_s"), [((), 0, 120), (("--from", "23:59:30", "--to", "0:00:30"), 29.75, 89.75)]
)
def test_a_span_is_one_file_with_its_code_marks_and_gaps(folder, tmp_path, flags, first_s, last_s):
    code, _, err = finish("export", folder, "--out", tmp_path / "x.edf", "--timezone", "UTC", *flags)
    assert code == 0, err
    expected = np.nan_to_num(X)
    expected[:, 60 * 256 : 70 * 256] = expected[:, 100 * 256 : 105 * 256] = 0
    notes = [("RASS -2", 40), ("BAD_missing O2", 50), ("BAD_gap", 60), ("mark: Bad dream", 80), ("BAD_gap", 100)]
    for samples, found in by_three_libraries(tmp_path / "x.edf"):
        assert samples == pytest.approx(expected[:, round(first_s * 256) : round(last_s * 256)], abs=0.01)
        assert [(text, round(onset + first_s, 2)) for text, onset in found] == [one for one in notes if one[1] < last_s]
    edf = edfio.read_edf(tmp_path / "x.edf")
    assert edf.patient.code == "=S_17"
    assert datetime.combine(edf.startdate, edf.starttime, UTC).timestamp() == pytest.approx(START + first_s, abs=0.002)


def test_a_released_folder_gives_an_edf_and_a_handover(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stream/recording/release-6301006", tmp_path / "copy")
    assert finish("export", folder, "--out", tmp_path / "x.edf", "--last", "20s")[0] == 0
    assert edfio.read_edf(tmp_path / "x.edf").duration == pytest.approx(20, abs=1)
    assert finish("report", folder, "--handover", "--out", tmp_path / "h.html")[0] == 0
    assert "No study code" in (tmp_path / "h.html").read_text()


def rows_of(path, **how):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, **how))


def test_the_code_and_a_marks_value_are_columns_and_a_session_is_added(folder, tmp_path):
    assert finish("export", folder, "--out", tmp_path / "t.csv", "--last", "100s")[0] == 0
    readings = rows_of(tmp_path / "t.csv")
    assert (readings[0]["seconds"], list(readings[0].items())[-1]) == ("21.0", ("subject", "'=S 17"))
    assert [(row["label"], float(row["value"])) for row in rows_of(tmp_path / "t.events.csv") if row["label"]] == [
        ("RASS", -2)
    ]
    root = tmp_path / "bids"
    assert finish("export", folder, "--out", root)[0] == 0
    assert "already holds sub-S17" in finish("export", folder, "--out", root)[2]
    assert finish("export", folder, "--out", root, "--session", "day2", "--last", "10s")[0] == 0
    paths = mne_bids.find_matching_paths(root, extensions=".bdf")
    assert sorted((path.subject, path.session) for path in paths) == [*[("S17", "1")] * 3, ("S17", "day2")]
    assert all(mne_bids.read_raw_bids(path, verbose="error").n_times for path in paths)
    events = rows_of(next(root.rglob("*ses-1*run-01_events.tsv")), delimiter="\t")
    assert [(row["mark_label"], row["mark_value"]) for row in events if row["trial_type"] == "RASS -2"] == [
        ("RASS", "-2")
    ]
    assert len(rows_of(root / "participants.tsv", delimiter="\t")) == 1


def test_the_handover_and_the_report_name_the_person_and_no_night(folder, tmp_path):
    for flags in (("--handover", "--last", "8h"), ("--from", "23:59", "--to", "2026-03-02T00:05")):
        code, _, err = finish("report", folder, "--out", tmp_path / "r.html", "--timezone", "UTC", *flags)
        assert code == 0, err
        page = ReadPage((tmp_path / "r.html").read_text())
        assert "Study code =S 17" in page.text and "Bad dream" in page.text
        assert not re.search("night", page.text, re.IGNORECASE)


@pytest.mark.parametrize(
    ("command", "flags", "cause"),
    [
        ("export", ("--out", "x.edf", "--from", "2030-01-01"), "holds no EEG in that span"),
        ("export", ("--out", "x.edf", "--session", "2"), "--session is for BIDS"),
        ("export", ("--out", "x.edf", "--from", "25:00"), "--from must be a time"),
        ("report", ("--out", "x.html", "--handover", "--last", "soon"), "--last must be a length"),
        ("report", ("--out", "x.html", "--handover", "--to", "2020-01-01"), "Nothing was recorded in that span"),
    ],
)
def test_what_makes_no_sense_is_refused(folder, tmp_path, monkeypatch, command, flags, cause):
    monkeypatch.chdir(tmp_path)
    code, _, err = finish(command, folder, *flags)
    assert (code, cause in err, list(tmp_path.glob("x.*"))) == (1, True, []), err


def test_a_file_with_no_date_has_no_handover(tmp_path):
    assert "has no date" in finish("report", made_up_edf(tmp_path, 5), "--handover", "--out", tmp_path / "h.html")[2]
