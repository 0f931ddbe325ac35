"""./run, with Pythons that only pretend."""

import shutil
import subprocess

import pytest
from support.commands import ROOT

# It has the version that it is told, and its environments have a pip that installs a command.
PYTHON = """#!/bin/sh
case "$1 $2" in
    "-c "*) exec /usr/bin/python3 -c "import sys; sys.version_info = {version}; sys.modules['ensurepip'] = sys; $2" ;;
    "-m venv") rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; cp "$0" "$4/bin/pip" ;;
    "-m pip") cp "$0" "$(dirname "$0")/entrowatch" ;;
    *) echo "{version}" ;;
esac
"""


@pytest.fixture
def run(tmp_path):
    for name in ("run", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "bin").mkdir()
    for tool in ("cat", "cksum", "cp", "cut", "dirname", "mkdir", "rm", "touch"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool))

    def with_pythons(pythons):
        for name, version in pythons.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(PYTHON.format(version=version))
            (tmp_path / name).chmod(0o755)
        environment = {"PATH": str(tmp_path / "bin")}
        return subprocess.run([tmp_path / "run", "demo"], env=environment, capture_output=True, text=True)

    return with_pythons


def test_a_python_that_fits_is_chosen_and_replaces_an_environment_made_with_another(run):
    too_new = dict.fromkeys(("bin/python3", ".venv/bin/python", ".venv/bin/pip"), (3, 15))
    assert run(too_new | {"bin/python3.12": (3, 12)}).stdout == "(3, 12)\n"
    assert run({}).stderr == ""


def test_with_none_it_says_which_to_install_and_leaves_nothing(run, tmp_path):
    done = run({"bin/python3": (3, 15), "bin/python": (3, 9)})
    assert done.returncode == 1
    assert "install 3.13" in done.stderr
    assert not (tmp_path / ".venv").exists()
