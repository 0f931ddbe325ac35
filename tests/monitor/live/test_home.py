"""Notices, breaks, the set-up, and a terminal that is closed."""

import json
import os
import pty
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from entrowatch.monitor.cli.flags import read_config
from entrowatch.monitor.live.notices import Notices
from entrowatch.stream.messages import Alarm, Alarms, Status
from entrowatch.stream.recording.archive import Archive
from support.brokers import Embedded, Listener, eventually, free_port
from support.commands import PROGRAM, Command, finish, made_up_edf
from support.needs import need

OFF = Alarms((Alarm("lead-off:O1", "technical", "O1: lead off", "", "O1"),))
LOW = Alarms((Alarm("pe-low:O1", "trend", "O1: PE below 0.5", "", "O1"),))
WELL = Alarms(())


def told(*steps, status=None):
    """Each step is a message, or seconds that pass."""
    notices, texts = Notices(after_s=600), []
    for step in (status or Status("running"), *steps):
        for _ in range(step if isinstance(step, int) else 0):
            texts += notices.wait(1)
        texts += [] if isinstance(step, int) else notices.hear(step)
    return texts


def test_a_trouble_is_told_once_it_has_lasted_and_so_is_its_end():
    assert told(OFF, 590, WELL, 600) == []
    assert told(OFF, 5000, WELL, 130) == [
        "A lead has had no EEG for 10 min. Look at the person, and at the electrode.",
        "Every lead has EEG again.",
    ]


def test_a_trouble_that_flickers_is_one_trouble():
    assert len(told(*[OFF, 50, WELL, 10] * 100)) == 1


def test_there_is_no_flood():
    assert len(told(*[OFF, 700, WELL, 200] * 20)) == 6
    assert told(*[LOW, 10, WELL, 10] * 50) == ["A trend alarm was raised. Look at the monitor."] * 3


def test_the_question_of_the_same_person_is_told_at_once_and_a_notice_never():
    asked = Alarms((Alarm("same-person", "technical", "", ""),))
    assert ["Is it the same person?" in text for text in told(asked, 5, asked, 700)] == [True]
    assert told(Alarms((Alarm("lead-off:O1", "technical", "", "", "O1", sounds=False),)), 700) == []


def test_no_usable_lead_is_told_unless_a_lead_off_says_it():
    none_usable = Alarm("poor-quality:O1", "technical", "", "", "O1")
    assert told(Alarms((none_usable,)), 700)[0].startswith("No lead has been usable for 10 min")
    assert len(told(Alarms((none_usable, *OFF.alarms)), 700)) == 1


@pytest.mark.parametrize(("recording", "count"), [("on", 2), ("off", 1)])
def test_recording_has_resumed_only_if_it_is_on(recording, count):
    stopped = Alarms((Alarm("recording-stopped", "technical", "", ""),))
    assert len(told(stopped, 700, Status("running", recording=recording), WELL, 200)) == count


def test_a_break_or_a_sign_off_is_no_recovery():
    for status in (Status("waiting", rest_until="2026-03-01T00:00:00Z"), Status("offline")):
        assert len(told(OFF, 700, status, WELL, 700)) == 1


@contextmanager
def service():
    """It takes what Apprise's json:// sends."""
    bodies = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", free_port()), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"json://127.0.0.1:{server.server_port}/sesame", bodies
        server.shutdown()


def test_a_real_service_is_told_though_another_is_dead_and_a_break_raises_nothing(tmp_path):
    name = f"Mrs Name {os.getpid()}"
    with Embedded() as broker, Listener(broker.port) as listener, service() as (url, bodies):  # noqa: SIM117
        with socket.create_server(("127.0.0.1", 0)) as mute:
            (tmp_path / "urls").write_text(f"# Ours\njson://127.0.0.1:{mute.getsockname()[1]}/sesame\n{url}\n")
            flags = ("--notify-file", tmp_path / "urls", "--notify-after", "2", "--broker", broker.url, "--bed", name)
            replay = ("replay", made_up_edf(tmp_path), "--loop", "--name", name)
            with Command("watch", "--headless", "--stream", name, "--verbose", *flags) as watch:
                with Command(*replay):
                    eventually(lambda: listener.on("readings"), 120)
                eventually(lambda: bodies)
                with Command(*replay):
                    eventually(lambda: len(bodies) == 2)
                    rest = json.dumps({"action": "rest", "until": time.time() + 3600})
                    listener.send(f"entrowatch/v1/{name}/commands", rest)
                    eventually(lambda: listener.on("status")[-1]["rest_until"])
                eventually(lambda: listener.state() == "waiting")
                before = len(listener.on("status"))
                eventually(lambda: len(listener.on("status")) > before + 2)
                assert "no-signal" not in [alarm["id"] for alarm in listener.on("alarms")[-1]["alarms"]]
                assert watch.wait(signal.SIGTERM) == 0
                assert "sesame" not in watch.err + watch.out
    assert [body["message"][:24] for body in bodies] == ["There has been no signal", "The signal is back."]
    assert "Name" not in json.dumps(bodies)


def test_a_url_that_apprise_does_not_know_is_refused_unquoted(tmp_path):
    code, _, err = finish("watch", made_up_edf(tmp_path), "--headless", ENTROWATCH_NOTIFY="nope://sesame")
    assert code == 1
    assert "URL 1 of ENTROWATCH_NOTIFY" in err
    assert "sesame" not in err


def test_setup_writes_a_config_that_runs_and_a_unit_that_systemd_takes(tmp_path):
    need(os.path.exists("/usr/bin/systemd-analyze"), "systemd is not installed")  # noqa: PTH110
    home, folder, port = tmp_path / "100% my $home", tmp_path / 'an "odd" földer', free_port()
    result = subprocess.run(
        [PROGRAM, "setup-home", "--channels", "Fz", "--port", str(port)],
        input=f"synthetic\n{folder}\nopen sesame\n",
        env=os.environ | {"XDG_CONFIG_HOME": str(home)},
        capture_output=True,
        text=True,
    )
    assert "systemd-analyze has checked" in result.stderr
    config = home / "entrowatch/home.toml"
    assert "sesame" not in config.read_text() + result.stdout + result.stderr
    assert config.with_name("password").stat().st_mode & 0o077 == 0
    assert read_config(config)["web"] == f"0.0.0.0:{port}"
    assert "100%% my $$home" in (home / "systemd/user/entrowatch.service").read_text()
    listen = f"127.0.0.1:{free_port()}"
    config.write_text(f'{config.read_text()}listen = "{listen}"\n')
    with Command("watch", "--config", config, "--web", f"127.0.0.1:{port}") as watch:
        eventually(lambda: list(folder.glob("*.bdf")))
        mark = ("mark", "a dose", "--listen", listen)
        assert "refused the user name or password" in finish(*mark, XDG_CONFIG_HOME=str(tmp_path / "other user"))[2]
        assert finish(*mark, XDG_CONFIG_HOME=str(home))[0] == 0
        assert finish("view", "--headless", "--duration", "1", "--listen", listen, XDG_CONFIG_HOME=str(home))[0] == 0
        assert watch.wait(signal.SIGTERM) == 0
    assert list(folder.glob("*.bdf"))


def test_recording_keeps_the_computer_awake_and_a_closed_terminal_finishes_the_files(tmp_path):
    inhibitor, log = tmp_path / "systemd-inhibit", tmp_path / "log"
    inhibitor.write_text(f'#!/bin/sh\necho "$1" > "{log}"; cat; echo ended >> "{log}"\n')
    inhibitor.chmod(0o755)
    ours, theirs = pty.openpty()
    with Embedded() as broker, Listener(broker.port) as listener:
        flags = ["--loop", "--headless", "--record", tmp_path / "home", "--broker", broker.url]
        in_a_terminal = ["env", "--default-signal=HUP", "setsid", "--ctty", "--wait"]  # Also under nohup.
        command = [*in_a_terminal, PROGRAM, "watch", made_up_edf(tmp_path), *flags]
        environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
        with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment) as watch:
            os.close(theirs)
            eventually(lambda: os.read(ours, 2**16) and len(listener.on("readings")) > 1, 120)
            os.close(ours)
            assert watch.wait(30) == 0
        assert eventually(lambda: listener.on("status")[-1]["detail"] == "Stopped")
    assert eventually(lambda: log.read_text().split() == ["--what=sleep", "ended"])
    with Archive(tmp_path / "home") as archive:
        assert [file.closed for file in archive.files()] == [True]


def test_sigterm_ends_a_recorder_whose_output_pipes_are_both_full(tmp_path):
    pipes = [os.pipe(), os.pipe()]
    for _, end in pipes:
        os.set_blocking(end, False)
        with suppress(BlockingIOError):
            while True:
                os.write(end, b"x" * 4096)
        os.set_blocking(end, True)
    with Embedded() as broker, Listener(broker.port) as listener:
        flags = ["--loop", "--headless", "--record", tmp_path / "home", "--broker", broker.url, "--web", free_port()]
        command = [PROGRAM, "watch", made_up_edf(tmp_path), *map(str, flags)]
        with subprocess.Popen(command, stdout=pipes[0][1], stderr=pipes[1][1]) as watch:
            try:
                eventually(lambda: listener.on("readings"), 120)
                watch.terminate()
                assert watch.wait(40) == 0
            finally:
                watch.kill()
    for end in (*pipes[0], *pipes[1]):
        os.close(end)
    with Archive(tmp_path / "home") as archive:
        assert [file.closed for file in archive.files()] == [True]


def test_setting_up_refuses_a_lead_that_the_headset_lacks(tmp_path):
    environment = os.environ | {"XDG_CONFIG_HOME": str(tmp_path)}
    command = [PROGRAM, "setup-home", "--channels", "O1"]
    result = subprocess.run(command, input="muse-2\n", env=environment, capture_output=True, text=True)
    assert result.returncode == 1
    assert "no channel 'O1'" in result.stderr
    assert not list(tmp_path.iterdir())
