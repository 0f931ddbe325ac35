import csv
import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import mne_bids
import numpy as np
import pytest
from entrowatch.monitor.offline.export import export
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.recording.recorder import Recorder
from entrowatch.stream.settings import Settings
from support.commands import finish
from support.folders import MIDNIGHT, record
from support.signals import eeg_like

MARKS = [
    (3, "donepezil 5 mg"),
    (4, "=1+1"),
    (5, "bad night"),
    (6, 'tab\there, #2 "藥"\r=3'),
    (7, "n/a"),
    (8, "12"),
    (25, "in the gap"),
]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Two runs: one with lost samples, a gap and a part of a second, and one with other leads."""
    folder, x = tmp_path_factory.mktemp("export") / "home", eeg_like(40.25, channels=2)
    x[0, 2560:2600] = np.nan
    readings = record(folder, x, ["O1", "O2"], start=MIDNIGHT + 0.25, marks=MARKS, gap=(20.5, 10))
    later = np.vstack([eeg_like(15, 250), np.full(3750, np.nan)])
    readings += record(folder, later, ["Status", "Cz"], 250, "b", MIDNIGHT + 600, Settings(window_s=10))
    return folder, x, readings


@pytest.fixture(scope="module")
def dataset(made, tmp_path_factory):
    root = tmp_path_factory.mktemp("bids") / "set"
    export(made[0], root)
    return root


def rows(path, **how):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, **how))


def read_run(root, run, subject="01"):
    path = mne_bids.BIDSPath(subject, task="monitoring", run=run, datatype="eeg", root=root)
    return mne_bids.read_raw_bids(path, verbose="error")


def contents(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file() and not p.name.endswith(("-wal", "-shm"))}


def test_csv_has_every_stored_reading_of_every_run(made, tmp_path):
    export(made[0], tmp_path / "out.CSV")
    wanted = [(r.time, name, lead.sampen) for r in made[2] for name, lead in r.channels.items()]
    table = rows(tmp_path / "out.CSV")
    assert [(row["time"], row["channel"]) for row in table] == [item[:2] for item in wanted]
    np.testing.assert_allclose([float(row["sampen"] or "nan") for row in table], [w[2] for w in wanted], atol=1e-6)
    assert table[0]["alpha"] == "" and float(table[-2]["alpha"]) > 0
    runs = json.loads((tmp_path / "out.runs.json").read_text())
    assert [(run["fs"], run["first"][11:19]) for run in runs] == [(256, "00:00:01"), (250, "00:10:01")]
    assert {path.stat().st_mode & 0o777 for path in tmp_path.iterdir()} == {0o600}


def test_events_stay_text_in_a_spreadsheet(made, tmp_path):
    export(made[0], tmp_path / "out.csv")
    marks = [row["text"] for row in rows(tmp_path / "out.events.csv") if row["kind"] == "mark"]
    assert marks == [text.replace("=1+1", "'=1+1") for _, text in MARKS]


def test_a_failed_export_leaves_the_old_table(made, tmp_path):
    folder = shutil.copytree(made[0], tmp_path / "copy")
    export(folder, tmp_path / "out/t.csv")
    before = contents(tmp_path / "out")
    with closing(sqlite3.connect(folder / "entrowatch.db")) as database, database:
        database.execute("UPDATE readings SET message = '{' WHERE id = 30")
    with pytest.raises(EntrowatchError, match="Can't read"):
        export(folder, tmp_path / "out/t.csv")
    assert contents(tmp_path / "out") == before


def test_bids_gives_back_the_samples_and_their_times(made, dataset):
    first, second = read_run(dataset, "01"), read_run(dataset, "02")
    kept = np.hstack(
        [raw.get_data(units="uV", reject_by_annotation="omit", verbose="error") for raw in (first, second)]
    )
    np.testing.assert_allclose(kept, made[1][:, ~np.isnan(made[1][0])], atol=2**-5)
    assert [raw.info["meas_date"].timestamp() - MIDNIGHT for raw in (first, second)] == pytest.approx([0.25, 30.75])


def test_bids_keeps_every_event_as_text(dataset):
    first, second = (read_run(dataset, run).annotations for run in ("01", "02"))
    assert [(a["onset"], a["description"]) for a in first] == [
        (3, "donepezil 5 mg"),
        (4, "mark: =1+1"),
        (5, "mark: bad night"),
        (6, 'tab here, #2 "藥" =3'),
        (7, "mark: n/a"),
        (8, "12"),
        (10, "BAD_missing"),
        (20.5, "BAD_padding"),
    ]
    assert first.extras[6]["missing"] == "O1"
    moved = next(a for a in second if a["description"] == "in the gap")
    assert (moved["onset"], moved["extras"]["time"]) == (0, "2026-03-01T00:00:25.250Z")


def test_bids_marks_a_lead_with_no_samples_bad_and_keeps_the_others_eeg(dataset):
    raw = read_run(dataset, "03")
    assert (raw.info["bads"], raw.get_channel_types(), len(raw.annotations)) == (["Cz"], ["eeg", "eeg"], 0)


def test_bids_is_private_and_names_nobody(dataset):
    paths = [dataset, *dataset.rglob("*")]
    assert not any(path.stat().st_mode & 0o077 for path in paths)
    assert not any(word in data for data in contents(dataset).values() for word in (b"A. Name", b"home", b"Biosemi"))
    assert [path.name for path in dataset.parent.iterdir()] == ["set"]


def test_a_second_subject_joins_a_dataset_and_the_first_is_never_replaced(made, dataset, tmp_path):
    root = shutil.copytree(dataset, tmp_path / "set")
    with pytest.raises(EntrowatchError, match="already holds sub-01"):
        export(made[0], root)
    export(made[0], root, "sub-B2")
    assert [row["participant_id"] for row in rows(root / "participants.tsv", delimiter="\t")] == [
        "sub-01",
        "sub-B2",
    ]
    assert read_run(root, "01", "B2").n_times == read_run(root, "01").n_times


def test_cut_and_missing_files_are_named_and_the_rest_exported(made, tmp_path, capsys):
    folder = shutil.copytree(made[0], tmp_path / "copy")
    first, second, _ = sorted(folder.glob("*.bdf"))
    first.write_bytes(first.read_bytes()[:10_000])
    second.unlink()
    before = contents(folder)
    (tmp_path / "empty").mkdir()
    export(folder, tmp_path / "empty")
    said = capsys.readouterr().err
    assert f"{first.name} is cut short" in said and f"{second.name} is missing" in said
    assert read_run(tmp_path / "empty", "01").n_times == 5 * 256
    assert "in the gap" in read_run(tmp_path / "empty", "02").annotations.description
    assert contents(folder) == before


def test_the_recording_is_never_the_output(made, tmp_path):
    folder, before = made[0], contents(made[0])
    (tmp_path / "link.csv").symlink_to(folder / "entrowatch.db")
    for out in (folder, folder / "entrowatch.db", folder.parent, tmp_path / "link.csv"):
        with pytest.raises(EntrowatchError, match="--out"):
            export(folder, out)
    assert contents(folder) == before


@pytest.mark.parametrize("subject", ["", "../x", "a_b", "é", "1\n"])
def test_a_subject_is_a_bids_label(made, tmp_path, subject):
    with pytest.raises(EntrowatchError, match="--subject"):
        export(made[0], tmp_path / "out", subject)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["out.csv", "out"])
def test_an_empty_folder_says_so(tmp_path, name):
    Recorder(tmp_path / "new").close()
    with pytest.raises(EntrowatchError, match="holds no"):
        export(tmp_path / "new", tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["new"]


def test_the_command(made, tmp_path):
    def run(*arguments):
        command = [Path(sys.executable).with_name("entrowatch"), "export", *arguments]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    assert run(made[0], "--out", "t.csv").returncode == 0 and len(rows(tmp_path / "t.csv")) == 2 * len(made[2])
    done = run(made[0], "--out", "set", "--subject", "7")
    assert (done.stdout, done.stderr) == ("", "Wrote 3 runs of sub-7 to set, as BIDS-EEG.\n")
    failed = run("nowhere", "--out", "t.csv")
    assert failed.returncode == 1 and failed.stderr.startswith("Error: nowhere is not a recording folder")


def test_a_label_that_is_a_formula_stays_text_in_bids(tmp_path):
    record(tmp_path / "eeg", eeg_like(3), ["=1+1"])
    export(tmp_path / "eeg", tmp_path / "bids")
    (channels,) = (tmp_path / "bids").rglob("*_channels.tsv")
    assert channels.read_text("utf-8-sig").splitlines()[1].startswith("'=1+1\t")


def test_a_name_that_promises_one_file_does_not_become_a_folder(tmp_path):
    code, _, err = finish("export", tmp_path, "--out", tmp_path / "x.fif")
    assert code == 1
    assert "does not write" in err
    assert not (tmp_path / "x.fif").exists()
