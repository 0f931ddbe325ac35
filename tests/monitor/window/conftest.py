import pytest
from support.screens import Rig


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
