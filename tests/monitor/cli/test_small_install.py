"""The install of requirements-recorder.txt has all that a recorder with a page imports."""

import json
import os
import signal
import time

import pytest
from entrowatch.stream import Settings
from entrowatch.stream.readings import ChannelReading
from entrowatch.stream.recording.archive import Archive
from support import commands, small_install
from support.brokers import eventually, free_port, listening
from support.commands import Command, finish, made_up_edf
from support.folders import store
from support.phones import ask

NIGHTS = 5  # Enough for a usual range.


@pytest.fixture
def use_small_install(monkeypatch, tmp_path):
    return lambda: monkeypatch.setattr(commands, "PROGRAM", small_install.program(tmp_path))


def test_it_records_a_stream_and_its_page_tells_of_the_nights(use_small_install, tmp_path):
    name = f"Small {os.getpid()}"
    port = free_port()
    first_midnight = (time.time() // 86400 - NIGHTS) * 86400
    lead = [ChannelReading(1 + k / 50, 0.9, 100, None, sampen_band=0.5 + k / 50) for k in range(NIGHTS)]
    past = [(86400.0 * k + s, {"O1": lead[k], "O2": lead[k]}) for k in range(NIGHTS) for s in range(1800)]
    store(tmp_path / "eeg", past, ("O1", "O2"), start=first_midnight, settings=Settings())
    flags = ["--record", tmp_path / "eeg", "--web", f"127.0.0.1:{port}", "--listen", f"127.0.0.1:{free_port()}"]

    nobody = f"json://127.0.0.1:{free_port()}"

    def state():
        status, body, _ = ask(port)
        assert status == 200, body
        return json.loads(body)

    with Command("replay", made_up_edf(tmp_path), "--loop", "--name", name):
        use_small_install()
        with Command("watch", "--stream", name, *flags, TZ="UTC", ENTROWATCH_NOTIFY=nobody) as watch:
            eventually(lambda: watch.process.poll() is not None or (listening(port) and " 8 s | " in watch.out), 350)
            eventually(lambda: sum("the usual range" in day["side"] for day in state()["days"]) >= NIGHTS - 3)
            assert ask(port, "/act?bed=bed-1", '{"action": "mark", "text": "Dose"}')[0] == 200
            assert watch.wait(signal.SIGINT) == 0
            assert "A fault" not in watch.out + watch.err
    with Archive(tmp_path / "eeg") as archive:
        assert len(list(archive.readings())) >= len(past) + 8


def test_a_command_that_needs_more_says_what_to_install(use_small_install, tmp_path):
    use_small_install()
    code, _, err = finish("report", made_up_edf(tmp_path), "--out", tmp_path / "a.html")
    assert code == 1
    assert "pip install ." in err
