import os
import shutil
import subprocess

import pytest
from support.brokers import eventually
from support.needs import need
from support.screens import Rig

PATH = os.environ["PATH"]


class X11:
    """Calling it runs xdotool."""

    def __init__(self, display):
        self.environment = {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}

    def __call__(self, *arguments):
        environment = self.environment | {"PATH": PATH}
        return subprocess.run(["xdotool", *arguments], env=environment, capture_output=True, text=True).stdout

    def wait_for(self, title):
        return eventually(lambda: self("search", "--onlyvisible", "--name", title).split())[0]


@pytest.fixture(autouse=True)
def user_config(tmp_path_factory, monkeypatch):
    """Keep the choice of lanes apart from the user's own."""
    folder = tmp_path_factory.mktemp("config")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(folder))
    return folder / "entrowatch"


@pytest.fixture
def x11():
    program = shutil.which("Xvfb", path=PATH)
    need(program and shutil.which("xdotool", path=PATH), "Xvfb and xdotool are not installed")
    arguments = [program, "-noreset", "-displayfd", "1", "-screen", "0", "1280x720x24", "-nolisten", "tcp"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env={"PATH": PATH}) as server:
        yield X11(f":{int(server.stdout.readline())}")
        server.terminate()


@pytest.fixture
def speaker(tmp_path, monkeypatch):
    """The only sound player in sight notes each file that it is given."""
    log, player = tmp_path / "played", tmp_path / "bin" / "aplay"
    player.parent.mkdir()
    player.write_text(f'#!/bin/sh\necho "$1" >> "{log}"\n')
    player.chmod(0o755)
    log.touch()
    monkeypatch.setenv("PATH", str(player.parent))
    return lambda: log.read_text().splitlines()


@pytest.fixture
def rig(qtbot, speaker):
    with Rig(qtbot) as rig:
        yield rig
