import configparser
import io
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
import sys
import zipfile
from contextlib import suppress

import pytest
from entrowatch.monitor.cli import main
from entrowatch.monitor.cli.flags import read_config
from entrowatch.monitor.cli.help import OPENINGS
from entrowatch.monitor.output.tables import ReadingTable, safe_cell
from entrowatch.stream.readings import ChannelReading, Reading
from support.brokers import eventually, free_port
from support.commands import PROGRAM, ROOT, Command, finish, made_up_edf


@pytest.fixture
def refusal(monkeypatch, capsys, tmp_path):
    """What a command that must fail says."""

    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["entrowatch", *arguments])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as end:
            main()
        assert end.value.code == 1
        (line,) = capsys.readouterr().err.splitlines()
        return line

    return run


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("watch --bed a/b", "holds '/'"),
        ("view --bed a+", "holds '+'"),
        ("demo --bed #", "holds '#'"),
        ("mark x --bed=", "1 to 64"),
        ("watch --window 0", "--window must be a number from 1"),
        ("watch --hop 60", "longer than --window"),
        ("watch --resample fast", "or off, not 'fast'"),
        ("watch --measures sampen,iq", "not 'iq'"),
        ("watch --duration -1", "--duration must"),
        ("watch --keep-days 3", "needs --record"),
        ("watch --broker http://localhost", "mqtt://HOST:PORT"),
        ("watch --broker mqtt://localhost:99999", "mqtt://HOST:PORT"),
        ("watch --ca ca.pem", "mqtts://"),
        ("view --headless --broker mqtts://localhost --ca none.pem", "--ca none.pem"),
        ("view --headless --password-file none", "--password-file none"),
        ("view --screenshot no/such.png", "does not exist"),
        ("watch --speed 2", "for a file"),
        ("watch a.edf --speed 1e308", "--speed must"),
        ("watch --ceiling inf", "--ceiling must"),
        ("watch --headset muse-2 --stream b", "only one source"),
        ("watch missing.edf", "missing.edf does not exist"),
        ("watch .", "not a recording folder"),
        ("watch --config none.toml", "none.toml"),
        ("replay a.edf --speed 0", "--speed must"),
        ("analyze a.edf --out b.csv --protocol best", "one of tsai"),
        ("study a.csv --out b --compare A", "two different groups"),
    ],
)
def test_bad_input_gets_one_clear_line(refusal, arguments, cause):
    assert cause in refusal(*arguments.split())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("windw = 3", "Did you mean 'window'"),
        ("window = 'long'", "window must be"),
        ("window =", "not valid TOML"),
        ("password = 'x'", "must not hold"),
    ],
)
def test_a_bad_config_file_is_named(refusal, tmp_path, text, cause):
    (tmp_path / "a.toml").write_text(text)
    line = refusal("watch", "--config", "a.toml")
    assert "a.toml" in line and cause in line


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_file_is_read_in_any_encoding(tmp_path, encoding):
    (tmp_path / "a.toml").write_bytes('# In µV\r\nunit = "µV"\r\nwindow = 5\r\n'.encode(encoding))
    assert read_config(tmp_path / "a.toml") == {"unit": "µV", "window": 5}


def test_a_flag_outranks_the_config_file(tmp_path):
    (tmp_path / "a.toml").write_text(
        "headless = true\nspeed = 'max'\nbed = 'filed'\nrecord = 'eeg'\n[analysis]\nhop = 4"
    )
    flags = ["--config", tmp_path / "a.toml", "--bed", "flagged", "--listen", f"127.0.0.1:{free_port()}"]
    code, out, _ = finish("watch", made_up_edf(tmp_path), *flags)
    assert code == 0 and out.count("sampen=") == 2 * 10
    assert {line.split()[0] for line in out.splitlines()} == {"flagged"}
    assert (tmp_path / "eeg/entrowatch.db").exists()


def test_the_home_recorders_examples_fit_together():
    unit = configparser.ConfigParser()
    unit.read(ROOT / "docs/deploy/entrowatch.service")
    assert unit["Service"]["ExecStart"].endswith("watch --config /etc/entrowatch/home.toml")
    assert read_config(ROOT / "docs/deploy/home.toml")["record"] == f"/var/lib/{unit['Service']['StateDirectory']}"


def test_a_port_in_use_gets_one_clear_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        code, _, err = finish(
            "watch", made_up_edf(tmp_path), "--headless", "--listen", f"127.0.0.1:{other.getsockname()[1]}"
        )
    assert code == 1 and "is in use" in err and err.count("\n") == 1


def test_help_loads_nothing_heavy():
    code, out, err = finish("--help", PYTHONPROFILEIMPORTTIME="1")
    assert code == 0 and "never states a" in out
    assert not {line.split()[-1] for line in err.splitlines()} & {
        "numpy",
        "numba",
        "PySide6",
        "pylsl",
        "aiomqtt",
    }


def test_the_first_run_records_while_it_compiles_and_then_gives_every_reading(tmp_path):
    flags = ["--headless", "--record", tmp_path / "eeg", "--listen", f"127.0.0.1:{free_port()}"]
    with Command("demo", *flags, NUMBA_CACHE_DIR=str(tmp_path / "cache")) as demo:
        eventually(lambda: any(path.stat().st_size > 60_000 for path in tmp_path.glob("eeg/*.bdf")), 120)
        assert "sampen=" not in demo.out
        eventually(lambda: "mark: Blinks" in demo.out, 350)
        assert demo.wait(signal.SIGINT) == 0
        assert "Compiling" in demo.err
        assert demo.out.index("sampen=") < demo.out.index("mark: Blinks")  # The story has waited for the first number.
        assert len(set(re.findall(r"Preparing the analysis, this once: \d+%", demo.out))) >= 3
        assert re.findall(r" (\d+) s \| ", demo.out)[:60] == [str(second) for second in range(1, 61)]


def test_the_first_run_can_be_stopped_while_it_compiles(tmp_path):
    flags = ["--headless", "--listen", f"127.0.0.1:{free_port()}"]
    with Command("watch", made_up_edf(tmp_path), *flags, NUMBA_CACHE_DIR=str(tmp_path / "cache")) as watch:
        eventually(lambda: "Preparing" in watch.out, 120)
        assert watch.wait(signal.SIGINT) == 0
    assert not list(tmp_path.glob("cache/sliding_spectra*"))


def test_redirected_output_is_utf_8_whatever_the_locale(tmp_path):
    _, _, err = finish("analyze", made_up_edf(tmp_path), "--out", tmp_path / "a.csv", PYTHONIOENCODING="cp1252")
    assert "µV" in err


@pytest.mark.parametrize("name", OPENINGS)
def test_help_starts_with_two_examples_whose_flags_it_lists(name):
    code, out, _ = finish(*([] if name == "entrowatch" else [name]), "-h", COLUMNS="200")
    opening = OPENINGS[name]
    assert code == 0
    assert out.splitlines()[1:3] == [f"  entrowatch {example}" for example in opening.examples]
    assert not re.search("<[a-z]", out)
    listed = re.findall(r"^│ [* ]*(--[a-z-]+)", out, re.MULTILINE)
    assert listed[: len(opening.flags.split())] == opening.flags.split()
    assert name == "entrowatch" or set(re.findall(r"--[a-z-]+", " ".join(opening.examples))) <= set(listed)


def test_a_terminal_with_no_display_gets_a_live_table(tmp_path):
    ours, theirs = pty.openpty()
    bare = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
    flags = ["--speed", "20", "--bed", "[red]x", "--listen", f"127.0.0.1:{free_port()}"]
    with subprocess.Popen(
        [PROGRAM, "watch", made_up_edf(tmp_path), *flags],
        stdout=theirs,
        stderr=theirs,
        env=bare | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        screen = b""
        with suppress(OSError):
            while data := os.read(ours, 4096):
                screen += data
    os.close(ours)
    assert process.returncode == 0
    assert all(text in screen for text in (b"SampEn", b"O2", b"REPLAY", b"[red]x", b"100%", b"Research use only"))


def test_the_wheel_runs_the_main_job_outside_the_checkout(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "tests", "*.egg-info", "build"))
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = {name.removeprefix("entrowatch/") for name in wheel.namelist() if ".dist-info" not in name}
    folders = [path for name in ("devices", "stream", "monitor") for path in (source / name).rglob("*")]
    assert packed == {path.relative_to(source).as_posix() for path in folders if path.is_file()} | {
        "__init__.py",
        "py.typed",
    }
    script = "import entrowatch.monitor.cli as cli, entrowatch.stream as s; print(s.__file__); cli.main()"
    flags = [
        "--headless",
        "--speed",
        "max",
        "--measures",
        "pe",
        "--detrend",
        "none",
        "--listen",
        f"127.0.0.1:{free_port()}",
    ]
    done = subprocess.run(
        [sys.executable, "-c", script, "watch", made_up_edf(tmp_path), *flags],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.startswith(str(tmp_path / "site")) and done.stdout.count("quality=100") > 10


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @x", "' @x"),
        ("-2", "'-2"),
        (-2.0, "-2.000000"),
        (float("nan"), ""),
        ("O1", "O1"),
        ("O1\x1b[2J", "O1 [2J"),
    ],
)
def test_text_stays_text_in_a_spreadsheet(value, cell):
    assert safe_cell(value) == cell


def test_the_table_has_the_fixed_columns():
    file = io.StringIO()
    reading = Reading(seconds=1.0, seq=0, channels={"=O1": ChannelReading(float("nan"), 0.5, 3, "flat")})
    ReadingTable(file, {"measures": ("sampen", "pe")}).add("a,b.edf", reading)
    assert file.getvalue().splitlines() == [
        "file,time,seconds,channel,sampen,pe,quality,reason,fast_share,amplitude,suppression,sef95",
        '"a,b.edf",,1.0,\'=O1,,0.500000,3,flat,,,,',
    ]
