"""BIDS datasets and lists of paths; and that a recording gives the same by its path as through MNE."""

import json
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime

import entrowatch
import mne
import mne_bids
import pandas as pd
import pytest
from entrowatch import EntrowatchError, Hints, Settings, analyze
from entrowatch.devices.files import open_file
from entrowatch.monitor.offline.analyze import analyze as command
from entrowatch.monitor.offline.export import export
from entrowatch.stream.arrays import Samples
from entrowatch.stream.events import make_event
from entrowatch.stream.messages import encode
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.recording.recorder import Recorder
from entrowatch.stream.version import build
from msgspec.structs import replace
from support.commands import ROOT, finish
from support.datasets import FS, raw_of, write_dataset, write_run
from support.folders import MIDNIGHT, config_of
from support.signals import eeg_like

QUICK = {"window_s": 5, "hop_s": 5, "measures": ("sampen", "pe")}
VALUES = ["seconds", "sampen", "pe", "quality"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return write_dataset(tmp_path_factory.mktemp("bids"), people=2, seconds=10)


def test_a_root_gives_its_entities_and_participants_as_the_last_columns(root, tmp_path):
    found = analyze(root, task="rest", **QUICK)
    assert list(found.columns[-5:]) == ["subject", "session", "task", "Age", "Group"]
    assert found.drop_duplicates("file").iloc[:, -5:].to_numpy().tolist() == [
        ["01", "closed", "rest", 61, "B"],
        ["01", "open", "rest", 61, "B"],
        ["02", "closed", "rest", 64, "A"],
        ["02", "open", "rest", 64, "A"],
    ]
    flags = ["--task", "rest", "--window", 5, "--hop", 5, "--measures", "sampen,pe", "--jobs", 1]
    assert finish("analyze", root, *flags, "--out", tmp_path / "a.csv")[0] == 0
    pd.testing.assert_frame_equal(found, pd.read_csv(tmp_path / "a.csv", dtype=found.dtypes.to_dict()))
    with pytest.raises(EntrowatchError, match="There are: oddball, rest"):
        analyze(root, task="sleep")
    with pytest.raises(EntrowatchError, match="would overwrite the input"):
        command([root], root / "participants.tsv", Settings(), Hints(), None, 0, None, 1, None)


def test_a_list_of_paths_goes_on_past_a_bad_one(root, tmp_path):
    paths = sorted(root.glob("sub-02/*/eeg/*.edf"))
    (tmp_path / "bad.edf").write_text("x")
    with pytest.warns(UserWarning, match="Left out: bad.edf"):
        found = analyze([paths[0], tmp_path / "bad.edf", str(paths[1])], **QUICK)
    alone = pd.concat([analyze(path, **QUICK) for path in paths], ignore_index=True)
    pd.testing.assert_frame_equal(found, alone)
    assert [failure["file"] for failure in found.attrs["failed"]] == ["bad.edf"]
    with pytest.raises(EntrowatchError, match="None of the 2"):
        analyze([tmp_path / "bad.edf", tmp_path / "absent.edf"])


def marked_raw():
    x = eeg_like(30, FS, 3)
    x[:, 10 * FS : 20 * FS] *= 0.3
    spans = mne.Annotations([1, 10, 22], [8, 10, 8], ["open", "BAD_drowsy", "closed"])
    raw = raw_of(x, ["O1", "O2", "Cz"], annotations=spans)
    raw.info["bads"] = ["O2"]
    return raw


def test_what_bids_marks_as_bad_is_heeded_by_path(tmp_path):
    path = write_run(tmp_path, marked_raw())
    mne.export.export_raw(path, marked_raw().set_annotations(None), overwrite=True, verbose="error")
    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
    found = analyze(path, **QUICK)
    pd.testing.assert_frame_equal(found[["channel", *VALUES]], analyze(raw, **QUICK)[["channel", *VALUES]])
    assert set(found.channel) == {"O1", "Cz"}
    assert set(found.seconds[found.reason == "masked"]) == {15, 20}
    assert set(analyze(path, channels=["O2"], **QUICK).channel) == {"O2"}
    assert list(analyze(path, by="annotation", channels=["O1"], **QUICK).annotation) == ["open", "closed"]


def test_a_table_is_inherited_and_a_change_to_it_is_analysed_anew(root, tmp_path):
    copy = shutil.copytree(root / "sub-02", tmp_path / "set/sub-02").parent
    shutil.copy(root / "dataset_description.json", copy)
    line = ["analyze", copy, "--window", 5, "--hop", 5, "--measures", "pe", "--jobs", 1, "--out", tmp_path / "a.csv"]
    assert finish(*line)[0] == 0
    (copy / "task-rest_events.tsv").write_text("onset\tduration\ttrial_type\tchannel\n5\t5\tBAD_pop\tO2\n")
    assert finish(*line)[0] == 0
    found = pd.read_csv(tmp_path / "a.csv")
    assert found[found.reason == "masked"][["seconds", "channel"]].to_numpy().tolist() == [[10, "O2"]] * 2


@pytest.mark.parametrize("name", ["a_raw.fif", "a.edf", "a.vhdr"])
def test_a_path_and_its_raw_agree_on_bad_spans_and_on_the_time_in_taipei(tmp_path, monkeypatch, name):
    raw = marked_raw().set_meas_date(datetime(2024, 3, 5, 22, 10, tzinfo=UTC))
    path = tmp_path / name
    if name.endswith("fif"):
        raw.save(path, verbose="error")
    else:
        mne.export.export_raw(path, raw, verbose="error")
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "CST-8")
            time.tzset()
            by_path = analyze(path, **QUICK)
            read = mne.io.read_raw(path, verbose="error")
            pd.testing.assert_frame_equal(
                by_path[["time", *VALUES]], analyze(read, **QUICK)[["time", *VALUES]], atol=1e-3
            )
            cropped = analyze(read.crop(5), **QUICK)
    finally:
        time.tzset()
    assert cropped.time[0] == by_path.time[by_path.seconds == 10].iloc[0]
    assert by_path.time[0].startswith("2024-03-05T22:10:05" if name.endswith("fif") else "2024-03-05T14:10:05")
    assert ("masked" in set(by_path.reason)) == (not name.endswith("vhdr"))  # BrainVision's become comments.


def recorded_with_an_alarm(folder, origin="replay", mark=True):
    recorder = Recorder(folder)
    recorder.begin(replace(config_of("a", 256, ["O1"], Settings()), origin=origin), lambda seconds: MIDNIGHT + seconds)
    happenings = [(8, "alarm-raised", {"line": "SampEn low"}), (14, "check-started", {})]
    happenings += [(1, "mark", {"text": "eyes closed"})] * mark
    events = [make_event(code, data, MIDNIGHT + at, at, "a", k) for k, (at, code, data) in enumerate(happenings)]
    recorder.store([Samples(0, eeg_like(21))], [(event, encode(event)) for event in events])
    recorder.close()
    return next(folder.glob("*.bdf"))


def test_alarms_are_no_conditions_unless_asked_for(tmp_path):
    bdf = recorded_with_an_alarm(tmp_path / "home")
    export(tmp_path / "home", tmp_path / "marks")
    export(tmp_path / "home", tmp_path / "all", all_events=True)
    for source in (bdf, tmp_path / "home", tmp_path / "marks", tmp_path / "all"):
        found = analyze(source, by="annotation", **QUICK)
        assert found[["annotation", "windows"]].to_numpy().tolist() == [["eyes closed", 4]]
    assert "Alarm" not in next((tmp_path / "marks").rglob("*events.tsv")).read_text("utf-8-sig")
    for source in (bdf, tmp_path / "all"):
        assert "Alarm: SampEn low" in analyze(source, by="event", **QUICK).annotation[1]


@pytest.mark.parametrize("text", ["dose", "eyes closed", "a long remark, " * 9])
def test_a_mark_that_was_taken_back_is_no_condition(tmp_path, text):
    recorder = Recorder(tmp_path)
    recorder.begin(config_of("a", 256, ["O1"], Settings()), lambda seconds: MIDNIGHT + seconds)
    kept = make_event("mark", {"text": "eyes closed"}, MIDNIGHT + 1, 1, "a", 0)
    wrong = make_event("mark", {"text": text}, MIDNIGHT + 8, 8, "a", 1)
    undoing = replace(make_event("mark-taken-back", {"text": text}, MIDNIGHT + 14, 14, "a", 2), undoes=wrong.key)
    recorder.store([Samples(0, eeg_like(21))], [(event, encode(event)) for event in (kept, wrong, undoing)])
    recorder.close()
    bdf = next(tmp_path.glob("*.bdf"))
    for source in (tmp_path, bdf):
        found = analyze(source, by="annotation", **QUICK)
        assert found[["annotation", "windows"]].to_numpy().tolist() == [["eyes closed", 4]]
    marks = [marker for chunk in open_file(bdf).chunks() for marker in chunk.markers if not marker.incidental]
    assert [mark.stamp - MIDNIGHT for mark in marks] == [1]


def test_an_export_with_no_marks_gives_mne_bids_no_alarm(tmp_path):
    recorded_with_an_alarm(tmp_path / "home", mark=False)
    export(tmp_path / "home", tmp_path / "set")
    path = mne_bids.get_bids_path_from_fname(next((tmp_path / "set").rglob("*.bdf")))
    assert len(mne_bids.read_raw_bids(path, verbose="error").annotations) == 0


def marks_in(folder, scratch):
    with Archive(shutil.copytree(folder, scratch / folder.name)) as archive:
        return archive.events(marks=True)


def test_the_alarms_in_a_released_versions_files_are_told_from_its_marks(tmp_path):
    paths = sorted((ROOT / "tests/stream/recording").glob("*/*.bdf"))
    markers = [marker for path in paths for chunk in open_file(path).chunks() for marker in chunk.markers]
    marks = {event.text for folder in {path.parent for path in paths} for event in marks_in(folder, tmp_path)}
    assert any(marker.incidental for marker in markers)
    assert set() < {marker.text for marker in markers if not marker.incidental} <= marks


@pytest.mark.parametrize("origin", ["simulated", "live"])
def test_a_file_copied_out_of_a_simulated_folder_says_so(tmp_path, origin):
    copy = shutil.copy(recorded_with_an_alarm(tmp_path / "home", origin), tmp_path / "copy.bdf")
    simulated = origin == "simulated"
    assert ("simulated" in analyze(copy, **QUICK).attrs["understood"]) == simulated
    assert (open_file(copy).info.origin == "simulated") == simulated
    assert ("Simulated" in str(mne.io.read_raw(copy, verbose="error").info["subject_info"])) == simulated


@pytest.mark.parametrize(
    ("options", "stated", "unstated"),
    [
        (
            {"window_s": 4, "m": 3, "r": 0.2, "pe_order": 4, "mains": "50", "extra": {"peak": lambda x, fs: x.max()}},
            [
                "windows of 4 s",
                "m = 3 and r = 0.2",
                "order 4",
                "Mains at 50 Hz",
                "computed peak",
                "Huang NE",
                "Costa M",
            ],
            ["60 Hz"],
        ),
        (
            {"measures": ["pe"], "window_s": 4, "detrend": "none", "artefact_factor": None, "reference": "average"},
            ["Bandt C", "artefacts were not looked for", "re-referenced to the average"],
            ["Sample entropy", "Richman", "Huang", "trend"],
        ),
        (
            {"protocol": "abasolo"},
            ["m = 1 and r = 0.25", "epochs of 5 s", "0.5–40 Hz", "Abásolo D"],
            ["Mains at", "window"],
        ),
        ({"protocol": "tsai"}, ["of each epoch", "scales 1 to 20", "Tsai P-H (2014)"], ["sampen_band"]),
        ({"protocol": "frantzidis"}, ["500 Hz", "lags of 2 to 50", "Frantzidis CA"], ["Sample entropy"]),
        ({"protocol": "hht"}, ["100 copies", "Huang NE"], ["Permutation"]),
    ],
)
@pytest.mark.filterwarnings("ignore:array")
def test_the_methods_state_what_was_done_and_nothing_else(options, stated, unstated):
    leads = ["O1", "O2"][: 1 + ("reference" in options)]
    text = entrowatch.methods(analyze(eeg_like(31, channels=len(leads)), fs=256, channels=leads, **options))
    assert [words for words in (*stated, build()) if words not in text] == []
    assert [words for words in unstated if words in text] == []


def test_methods_refuses_a_table_that_has_lost_its_parameters():
    with pytest.raises(EntrowatchError, match="copy its `attrs`"):
        entrowatch.methods(pd.DataFrame({"sampen": [1.0]}))


def test_the_build_follows_the_source_and_python_says_when_it_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    for name in ("devices", "monitor", "stream"):
        shutil.copytree(ROOT / name, tmp_path / "entrowatch" / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "__init__.py", tmp_path / "entrowatch")
    code = "import entrowatch, json; from entrowatch.stream.version import build; print(json.dumps(build()))"

    def run(more=""):
        return subprocess.run(
            [sys.executable, "-c", code + more], cwd=tmp_path, capture_output=True, text=True, check=True
        )

    assert json.loads(run().stdout) == build()
    with (tmp_path / "entrowatch/stream/settings.py").open("a") as file:
        file.write("# Changed.\n")
    changed = run("; entrowatch.Analyzer; entrowatch.stream.measures.permutation_entropy([4, 7, 9, 1, 6] * 9, 2)")
    assert json.loads(changed.stdout) != build()
    assert changed.stderr.count("Compiling") == 1
