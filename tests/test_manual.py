"""The manual's links and paths lead somewhere, its reference is current, and its guides work as written."""

import re
import runpy
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import edfio
import pytest
from entrowatch.stream.bed.machines import TRANSITIONS
from support.brokers import free_port
from support.commands import PROGRAM, ROOT, Command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LIVE = "--headless --window 2 --listen 127.0.0.1:{broker}"
HOME_RECORDER = f"./run watch --config ~/.config/entrowatch/home.toml --web 127.0.0.1:{{page}} {LIVE}"
# What runs in place of a guide's command, by how that starts. All others run as written. A command that would go on
# for ever is followed until it shows a number. Then ^C stops it, while & leaves it running until the guide ends.
SUBSTITUTIONS = {
    "./run demo --headless": "./run demo --headless --listen 127.0.0.1:{broker} {rest}",
    "./run demo": f"./run demo {{rest}} {LIVE} ^C",
    "./run watch --headset muse-2": f"./run watch --headset synthetic --channels Fz {{rest}} {LIVE} ^C",
    "./run watch --config ~/.config/entrowatch/home.toml": f"{HOME_RECORDER} ^C",
    "./run setup-home --channels Fz": r"printf 'synthetic\n~/practice\nsecret\n' | ./run setup-home --channels Fz",
    "./run setup-home": (
        r"printf 'y\nsynthetic\n\nsecret\n' | ./run setup-home --channels Fz;"
        """ echo 'listen = "127.0.0.1:{broker}"' >> ~/.config/entrowatch/home.toml"""  # Where `view` looks for it.
    ),
    "systemctl --user enable --now entrowatch": f"{HOME_RECORDER} &",  # There is no systemd here.
    "./run view --bed home": "./run view --bed home --headless --listen 127.0.0.1:{broker} ^C",
    "./run view eeg": "./run view eeg --duration 1 --screenshot view.png",
}
NOT_RUN = {
    "./run test": "It runs these tests.",
    "loginctl enable-linger": "It needs systemd, and would change this machine.",
    "./run replay sample.bdf --name Amp": "monitor/test_feeds.py runs it beside the guide's loop, on a shorter file.",
}


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands_of(page):
    """Return a page's indented lines, without its blocks of Python and without comments."""
    prose = re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    return [line.partition("#")[0].strip() for line in re.findall(r"^    (\S.*)", prose, re.MULTILINE)]


def substituted(command, ports):
    for start, replacement in SUBSTITUTIONS.items():
        if command.startswith(start):
            return replacement.format(rest=command.removeprefix(start), **ports)
    return command


def wait_for_a_number(running):
    deadline = time.monotonic() + 150
    while not re.search(r"sampen_band=\d.* quality=100", running.out):
        assert running.process.poll() is None
        assert time.monotonic() < deadline, running.out
        time.sleep(0.1)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Run a page's commands in order, as a user whose home and current folder are `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CONFIG_HOME", raising=False)
    (tmp_path / "run").symlink_to(PROGRAM)
    ports = {"broker": free_port(), "page": free_port()}

    def run_commands(page):
        commands = [substituted(command, ports) for command in commands_of(page) if command not in NOT_RUN]
        assert commands
        with ExitStack() as still_running:
            for command in commands:
                _, *arguments, ending = shlex.split(command)
                if ending not in ("^C", "&"):
                    subprocess.run(["sh", "-ec", command], check=True)
                    continue
                running = still_running.enter_context(Command(*(Path(word).expanduser() for word in arguments)))
                wait_for_a_number(running)
                if ending == "^C":
                    assert running.wait(signal.SIGINT) == 0

    return run_commands


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_has_its_file_and_heading(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_cited_path_exists():
    manual = "".join(map(text_of, PAGES))
    paths = re.findall(r"(?<![\w/])((?:devices|stream|monitor|tests|docs|\.ci)/[\w./-]*[\w/])", manual)
    paths += [f"tests/benchmarks/{script}" for script in re.findall(r"\bbench_\w+\.py", manual)]
    paths = [path.removesuffix("SCRIPT") for path in paths]  # A placeholder.
    assert "stream/bed/machines.py" in paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_names_that_the_architecture_cites_are_in_its_files():
    page = text_of("docs/architecture.md")
    source = "".join(map(text_of, set(re.findall(r"`([\w/]+/\w+\.py)`", page))))
    names = {name for cited in re.findall(r"`(_?[A-Z][\w.]*|_\w+)[`(]", page) for name in cited.split(".")}
    assert "_carry_out" in names
    assert [name for name in names - {"ENTROWATCH_RECORDINGS"} if not re.search(rf"\b{name}\b", source)] == []


@pytest.mark.parametrize("machine", TRANSITIONS)
def test_the_architecture_gives_each_machines_states(machine):
    row = re.search(rf"^\| `{machine}`[^|]*\|(.*)", text_of("docs/architecture.md"), re.MULTILINE)[1]
    assert set(re.findall(r"`(.*?)`", row)) == set(TRANSITIONS[machine])


def test_the_python_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert text_of("docs/python.md") == written, "Run docs/reference.py"


def test_every_substitution_and_exception_is_needed():
    guides = ("README.md", "docs/bedside.md", "docs/home.md", "docs/analysing.md")
    commands = [command for guide in guides for command in commands_of(guide)]
    assert set(NOT_RUN) <= set(commands)
    assert [start for start in SUBSTITUTIONS if not any(command.startswith(start) for command in commands)] == []


def test_the_readme_works_as_written(follow, capfd):
    follow("README.md")
    assert "setup-home" in capfd.readouterr().out


def test_the_bedside_guide_works_as_written(follow):
    follow("docs/bedside.md")
    assert list(Path("practice").glob("*.bdf"))
    assert Path("view.png").stat().st_size
    assert "S017" in Path("shift.html").read_text(encoding="utf-8")
    assert edfio.read_edf("S017.edf").patient.code == "S017"


def test_the_home_guide_works_as_written(follow):
    follow("docs/home.md")
    for report in ("practice.html", "weeks.html"):
        assert "Band SampEn" in Path(report).read_text(encoding="utf-8")


def test_the_guide_to_files_works_as_written(follow):
    """Its blocks marked `py` need a stream or a dataset, so the tests of feeds and of study designs run them."""
    follow("docs/analysing.md")
    code = "".join(re.findall(r"```python\n(.*?)```", text_of("docs/analysing.md"), re.DOTALL))
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert "4 channels: Fp1, Fp2, O1, O2" in done.stdout
    assert re.search(r"^120\.0 0\.\d+$", done.stdout, re.MULTILINE)
    assert re.search(r"^ +right +Fp1 +\d\.\d+$", done.stdout, re.MULTILINE)  # The trials.
    assert "Band SampEn" in Path("sample.html").read_text(encoding="utf-8")
