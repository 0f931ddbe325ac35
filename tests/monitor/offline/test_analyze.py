import csv
import json
import os
import pty
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing import active_children

import psutil
import pytest
from entrowatch.monitor.offline.analyze import analyze
from entrowatch.stream import EntrowatchError, Settings
from entrowatch.stream.source.hints import Hints
from entrowatch.stream.version import VERSION
from support.commands import PROGRAM, Command, finish, made_up_edf
from support.eeg_files import read
from support.folders import QUICK, record
from support.signals import analyse, eeg_like


def run(paths, out, protocol=None, start_s=0, duration_s=None, jobs=1, scheduler=None, settings=QUICK):
    return analyze(list(paths), out, settings, Hints(), protocol, start_s, duration_s, jobs, scheduler)


def rows(path):
    with path.open(encoding="utf-8") as table:
        return list(csv.DictReader(table))


def until(condition):
    while not (found := condition()):
        time.sleep(0.01)
    return found


@pytest.fixture
def files(tmp_path):
    return [made_up_edf(tmp_path, 11 + 5 * k, name=f"{k}.edf") for k in range(3)]


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """Files that take long enough to be interrupted, and their table."""
    folder = tmp_path_factory.mktemp("many")
    paths = [made_up_edf(folder, 400 + 5 * k, name=f"{k}.edf") for k in range(5)]
    assert run(paths, folder / "expected.csv", "abasolo", settings=Settings()) == 0
    return paths, (folder / "expected.csv").read_text()


def scratch_files(folder):
    """The parts that are being written."""
    return [path for path in folder.glob(".*.parts/*") if path.suffix not in (".gz", ".json")]


def test_the_table_holds_the_analyzers_readings_and_its_parameters_lie_beside_it(files, tmp_path, capsys):
    assert run(files[2:], tmp_path / "new/out.csv") == 0
    expected = analyse(read(files[2]).samples, window_s=10)
    found = [row for row in rows(tmp_path / "new/out.csv") if row["channel"] == "O2"]
    assert [float(row["seconds"]) for row in found] == list(range(1, 22))
    assert [float(row["sampen"] or "nan") for row in found] == pytest.approx(expected.sampen[1], abs=1e-6, nan_ok=True)
    beside = json.loads((tmp_path / "new/out.json").read_text())
    assert (beside["version"], beside["parameters"]["window_s"], beside["files"][0]["rows"]) == (
        VERSION,
        10,
        42,
    )
    assert "2.edf: EDF, 256 Hz, µV, 2 channels: O1, O2." in capsys.readouterr().err
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == ["out.csv", "out.json"]


def test_a_span_gives_the_same_rows_as_the_whole(tmp_path):
    path = made_up_edf(tmp_path, 320, ["O1"])
    run([path], tmp_path / "all.csv", settings=Settings())
    run([path], tmp_path / "part.csv", start_s=270, duration_s=12, settings=Settings())
    assert rows(tmp_path / "part.csv") == rows(tmp_path / "all.csv")[270:282]


def test_a_recording_folder_is_analysed_run_by_run(tmp_path):
    live = [
        reading
        for name, start in (("a", 1.7e9), ("b", 1.7e9 + 600))
        for reading in record(tmp_path / "bed", eeg_like(12), ["O1"], run=name, start=start)
    ]
    run([tmp_path / "bed"], tmp_path / "out.csv")
    assert [row["time"] for row in rows(tmp_path / "out.csv")] == [reading.time for reading in live]
    run([tmp_path / "bed"], tmp_path / "out.csv", "abasolo", 1, 5)
    assert [(row["time"], row["epoch"]) for row in rows(tmp_path / "out.csv")] == [
        (live[5].time, "1"),
        (live[17].time, "2"),
    ]
    with pytest.raises(EntrowatchError, match="belongs to the recording"):
        run([tmp_path / "bed"], tmp_path / "bed/entrowatch.db")


def test_a_bad_file_is_named_and_costs_the_others_nothing(files, tmp_path, capsys):
    (tmp_path / "bad.edf").write_bytes(b"")
    assert run([files[0], tmp_path / "bad.edf", tmp_path / "gone.edf", files[1]], tmp_path / "out.csv", "abasolo") == 1
    assert [row["file"] for row in rows(tmp_path / "out.csv")] == ["0.edf"] * 4 + ["1.edf"] * 6
    assert "2 of 4 files failed and are left out: bad.edf, gone.edf" in capsys.readouterr().err
    assert [f["file"] for f in json.loads((tmp_path / "out.json").read_text())["failed"]] == [
        "bad.edf",
        "gone.edf",
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"protocol": "tsai"}, "needs 30 s"),
        ({"start_s": 99}, "ends at 11.0 s"),
        ({"duration_s": 0.5}, "no reading"),
    ],
)
def test_a_failure_leaves_the_earlier_table_alone(files, tmp_path, capsys, flags, message):
    run(files[:1], tmp_path / "out.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(files[:1], tmp_path / "out.csv", **flags) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("0.edf", "overwrite the input"),
        ("link.csv", "overwrite the input"),
        ("hard.csv", "overwrite the input"),
        ("a.eeg", "overwrite the input"),
        ("sidecar.csv", "not from entrowatch"),
        ("out.json", "must name a table"),
        ("folder", "it is a folder"),
        ("1.edf/out.csv", "Can't write"),
    ],
)
def test_no_input_or_foreign_file_is_overwritten(files, tmp_path, name, message):
    (tmp_path / "link.csv").symlink_to(files[0])
    (tmp_path / "hard.csv").hardlink_to(files[0])
    (tmp_path / "sidecar.json").write_text('{"TaskName": "rest"}')
    (tmp_path / "folder").mkdir()
    with pytest.raises(EntrowatchError, match=message):
        run([files[0], tmp_path / "a.vhdr"], tmp_path / name)


def test_resuming_redoes_only_what_has_changed(files, tmp_path, capsys):
    def resumed(**flags):
        run(files, tmp_path / "out.csv", "abasolo", **flags)
        return next((line[10] for line in capsys.readouterr().err.split("\n") if line.startswith("Resuming")), "0")

    assert resumed() == "0"
    first = (tmp_path / "out.csv").read_bytes()
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.glob(".out.csv.parts/*")}
    assert resumed() == "3" and stamps == {path: path.stat().st_mtime_ns for path in stamps}
    next(tmp_path.glob(".out.csv.parts/*.gz")).write_bytes(b"damaged")
    assert resumed() == "2" and (tmp_path / "out.csv").read_bytes() == first
    made_up_edf(tmp_path, 30, name="1.edf")
    assert resumed() == "2" and len(rows(tmp_path / "out.csv")) == 2 * (2 + 6 + 4)
    assert resumed(settings=Settings(reference="average")) == "0"
    assert len(list(tmp_path.glob(".out.csv.parts/*"))) == 6


def test_names_stay_text_and_shared_ones_are_told_apart(tmp_path, capsys):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    paths = [made_up_edf(tmp_path / folder, 5, ["O1"], "x.edf") for folder in "ab"]
    paths += [made_up_edf(tmp_path, 5, ["=1+1"], "@[bold]\x1b,.edf"), paths[0]]
    run(paths, tmp_path / "out.csv", "abasolo")
    found = [(row["file"], row["channel"]) for row in rows(tmp_path / "out.csv")]
    assert found == [(str(paths[0]), "O1"), (str(paths[1]), "O1"), ("'@[bold] ,.edf", "'=1+1")]
    assert "@[bold] ,.edf" in capsys.readouterr().err


def test_a_killed_process_costs_no_file(many, tmp_path):
    with ThreadPoolExecutor(1) as pool:
        code = pool.submit(run, many[0], tmp_path / "out.csv", "abasolo", jobs=2, settings=Settings())
        until(lambda: scratch_files(tmp_path))
        for process in active_children():
            process.kill()
        assert code.result() == 0
    assert (tmp_path / "out.csv").read_text() == many[1] and not scratch_files(tmp_path)


def test_dask_gives_the_same_table_though_a_worker_is_killed(many, tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **local) as cluster,
        ThreadPoolExecutor(1) as pool,
    ):
        code = pool.submit(
            run,
            many[0],
            tmp_path / "out.csv",
            "abasolo",
            scheduler=cluster.scheduler_address,
            settings=Settings(),
        )
        workers = [psutil.Process(nanny.pid) for nanny in cluster.workers.values()]
        until(lambda: [w for w in workers if any(".parts" in file.path for file in w.open_files())])[0].kill()
        assert code.result() == 0
    assert (tmp_path / "out.csv").read_text() == many[1]


def test_a_scheduler_that_is_no_address_is_named(files, tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(EntrowatchError, match="No Dask scheduler answers at nonsense://"):
        run(files, tmp_path / "out.csv", scheduler="nonsense://127.0.0.1")


def test_the_command_resumes_after_ctrl_c(many, tmp_path):
    arguments = ("analyze", *many[0], "--protocol", "abasolo", "--out", tmp_path / "out.csv", "--jobs")
    with Command(*arguments, 1) as command:
        until(lambda: list(tmp_path.glob(".*.parts/*.json")))
        assert command.wait(signal.SIGINT) != 0
    assert not (tmp_path / "out.csv").exists()
    code, out, err = finish(*arguments, 1)
    assert (code, out) == (0, "") and "Resuming" in err and (tmp_path / "out.csv").read_text() == many[1]


def test_a_terminal_gets_a_bar_and_plain_names(tmp_path):
    path, (ours, theirs), shown = made_up_edf(tmp_path, name="[red]a.edf"), pty.openpty(), b""
    arguments = [
        PROGRAM,
        "analyze",
        path,
        "--protocol",
        "tsai",
        "--start",
        "5",
        "--out",
        tmp_path / "out.csv",
    ]
    with subprocess.Popen(arguments, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        with suppress(OSError):
            while data := os.read(ours, 4096):
                shown += data
    os.close(ours)
    assert process.returncode == 0 and b"100%" in shown and b"[red]a.edf: EDF" in shown
    assert [row["seconds"] for row in rows(tmp_path / "out.csv")] == ["35.0", "35.0"]
