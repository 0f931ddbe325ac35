"""./run, with Pythons that only pretend, and its installer, with a mirror that holds a made-up package."""

import functools
import os
import shutil
import subprocess
import sys
import threading
import zipfile
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from support.commands import ROOT

# It has the version that it is told, and its environments have a pip that installs a command.
PYTHON = """#!/bin/sh
case "$1 $2" in
    "-c "*) exec /usr/bin/python3 -c "import sys; sys.version_info = {version}; sys.modules['ensurepip'] = sys; $2" ;;
    "-m venv") rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python"; cp "$0" "$4/bin/pip" ;;
    */install.py*) cp "$0" "$(dirname "$0")/entrowatch" ;;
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


def write_wheel(folder, name, files):
    """Write a wheel of version 1, and return its name."""
    info = f"{name}-1.dist-info"
    files |= {
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\nProvides-Extra: headsets\n"
        + "Requires-Dist: needed\n" * (name == "toy"),
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/RECORD": "",
    }
    folder.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(folder / f"{name}-1-py3-none-any.whl", "w") as wheel:
        for path, text in files.items():
            wheel.writestr(path, text)
    return Path(wheel.filename).name


@pytest.mark.parametrize("installer", ["uv", "pip"])
def test_the_install_uses_pips_mirror_with_uv_if_the_mirror_has_it_and_else_with_pip(tmp_path, installer):
    clone, mirror = tmp_path / "clone", tmp_path / "mirror"
    shutil.copytree(ROOT / "scripts", clone / "scripts")
    wheel = write_wheel(clone, "toy", {})
    (clone / "constraints.txt").touch()
    (clone / "pyproject.toml").write_text('[build-system]\nrequires=[]\nbuild-backend="backend"\nbackend-path=["."]')
    building = f"def build_editable(folder, *_, **__):\n    shutil.copy({wheel!r}, folder)\n    return {wheel!r}"
    (clone / "backend.py").write_text(f"import shutil\n{building}")
    write_wheel(mirror / "needed", "needed", {"needed.py": ""})
    if installer == "uv":
        real_uv = Path(sys.executable).with_name("uv")
        write_wheel(mirror / "uv", "uv", {"uv.py": f"import os, sys; os.execv({str(real_uv)!r}, sys.argv)"})
    subprocess.run([sys.executable, "-m", "venv", clone / ".venv"], check=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(SimpleHTTPRequestHandler, directory=mirror)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        settings = {"PIP_INDEX_URL": f"http://127.0.0.1:{server.server_port}", "PIP_CONFIG_FILE": os.devnull}
        command = [clone / ".venv/bin/python", clone / "scripts/install.py", "headsets"]
        done = subprocess.run(command, env=settings | {"HOME": str(tmp_path)}, capture_output=True, text=True)
        server.shutdown()
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    (installed,) = clone.glob(".venv/lib/*/site-packages/needed-1.dist-info/INSTALLER")
    assert installed.read_text().strip() == installer
