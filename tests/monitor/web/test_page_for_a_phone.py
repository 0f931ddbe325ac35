"""The page, served by the real commands and used in real Chromium."""

import json
import signal
import socket
import ssl
import subprocess
import time
from contextlib import contextmanager

import pytest
from entrowatch.monitor.web.authentication import Authentication
from entrowatch.stream.messages import unix_time
from entrowatch.stream.recording.archive import Archive
from support.brokers import Embedded, Listener, eventually, free_port, listening
from support.commands import Command, finish, made_up_edf
from support.phones import ask, shows

SECRET = "correct horse"
QUICK = ("--headless", "--measures", "sampen_band", "--window", "8")


@pytest.fixture
def broker():
    with Embedded() as server:
        yield server


@contextmanager
def served(*arguments, **environment):
    port = free_port()
    with Command(*arguments, "--web", f"127.0.0.1:{port}", **environment) as command:
        eventually(lambda: listening(port) or command.process.poll() is not None)
        yield command, port


def test_a_family_marks_takes_back_checks_and_rests_and_is_told_when_the_recorder_dies(phone, broker, tmp_path):
    flags = ("--headset", "synthetic", "--channels", "Fz", "--record", tmp_path / "home", "--broker", broker.url)
    with served("watch", *QUICK, *flags, "--bed", "<i>home") as (watch, port):
        page = phone(f"http://127.0.0.1:{port}/")
        shows(page, "#answers section", "Battery")
        assert page.inner_text("h1") == "<i>home"
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        earlier = time.strftime("%Y-%m-%dT%H:%M", time.localtime(time.time() - 7200))
        for text, at in (("<img src=x onerror=alert(1)>", ""), ("donepezil", earlier)):
            page.click("#open-mark")
            page.click("#mark [name=text]")
            page.keyboard.type(text)  # In place of what stood there.
            page.fill("#mark [name=at]", at)
            page.click("#mark button")
            shows(page, "#marks li", text)
        assert page.locator("img").count() == 0
        page.locator("#marks li", has_text="<img").locator("button").click()
        page.locator("#marks li", has_text="<img").wait_for(state="detached")

        page.click("#start-check")
        shows(page, "#check", " the ")
        page.wait_for_timeout(1600)  # Or it would be the second tap of a double one.
        page.locator("#start-check", has_text="Cancel the check").click()
        shows(page, "#said", "The check was cancelled")
        page.click("#rest")
        shows(page, "#said", "No alarms until")
        shows(page, "#rest", "End the break")

        watch.process.kill()
        shows(page, "#trouble", "No answer from the recorder since")
        assert "Recording" not in page.inner_text("#answers")
        assert page.inner_text("#value") == "– – –"
    with Archive(tmp_path / "home") as archive:
        (mark,) = [event for event in archive.events() if event.kind == "mark"]
    assert mark.text == "donepezil"
    assert unix_time(mark.time) == pytest.approx(time.mktime(time.strptime(earlier, "%Y-%m-%dT%H:%M")), abs=0.1)


def test_a_brokers_beds_are_listed_and_a_dead_one_is_said_to_be(phone, broker, tmp_path):
    file = made_up_edf(tmp_path)
    with (
        Command("watch", file, "--loop", *QUICK, "--broker", broker.url, "--bed", "a&b") as first,
        Command("watch", file, "--loop", *QUICK, "--broker", broker.url, "--bed", "other"),
        served("view", "--headless", "--broker", broker.url) as (_, port),
    ):
        eventually(lambda: len(json.loads(ask(port)[1]).get("beds", ())) == 2)
        page = phone(f"http://127.0.0.1:{port}/")
        page.locator("#beds a", has_text="a&b").click()
        shows(page, "#answers section", "Good")
        page.locator("#trend path").wait_for(state="attached")
        first.process.kill()
        shows(page, "#trouble", "The recorder has stopped answering")
        assert page.inner_text("#value") == "– – –"
        assert page.is_disabled("#open-mark")


def test_a_password_over_https_with_a_limit_on_tries(phone, broker, tmp_path):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x -keyout k -out c"
    subprocess.run([*command.split(), "-addext", "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, check=True)
    flags = ("--broker", broker.url, "--bed", "a", "--web-cert", tmp_path / "c", "--web-key", tmp_path / "k")
    tls = ssl.create_default_context(cafile=tmp_path / "c")
    with served("view", "--headless", *flags, ENTROWATCH_WEB_PASSWORD=SECRET) as (view, port):
        assert ask(port, context=tls)[0] == 401
        assert ask(port, "/act?bed=a", '{"action": "check"}', tls)[0] == 401
        page = phone(f"https://127.0.0.1:{port}/")
        page.fill("[name=password]", SECRET)
        page.click("#sign-in button")
        shows(page, "#trouble", "has not been heard from")
        page.close()
        tries = [ask(port, "/sign-in", '{"password": "no"}', tls)[0] for _ in range(3)]
        tries += [ask(port, context=tls, Cookie="entrowatch=guess")[0] for _ in range(2)]
        assert tries == [401] * 5
        assert ask(port, "/sign-in", json.dumps({"password": SECRET}), tls)[0] == 429
        assert SECRET not in view.err


def test_others_tries_do_not_lock_out_a_phone_that_was_let_in():
    authentication = Authentication("0.0.0.0:8080", SECRET)
    assert authentication.takes_password("phone", SECRET)
    for k in range(40):
        authentication.takes_password(f"stranger {k}", "no")
    assert (authentication.wait_s("phone"), authentication.wait_s("another stranger") > 0) == (0, True)


def test_foreign_and_oversized_requests_are_refused_and_slow_ones_delay_no_reading(broker, tmp_path):
    watching = ("watch", made_up_edf(tmp_path), "--loop", *QUICK, "--broker", broker.url)
    with Listener(broker.port) as listener, served(*watching) as (watch, port):
        act, mark = "/act?bed=bed-1", '{"action": "mark", "text": "x"}'
        assert ask(port, Host="evil.example")[0] == 403
        assert ask(port, Host=f"localhost:{port}")[0] == 200
        assert ask(port, act, mark, Origin="http://evil.example")[0] == 403
        assert ask(port, act, mark, Origin="null")[0] == 403
        assert ask(port, act, mark, Content_Type="text/plain")[0] == 415
        assert ask(port, act, "x" * 10_000)[0] == 413
        assert ask(port, act, '{"action": "record", "on": false}')[0] == 400
        assert ask(port, "/act?bed=another", mark)[0] == 404
        assert ask(port, "/../server.py")[0] == 404
        slow = [socket.create_connection(("127.0.0.1", port)) for _ in range(130)]
        for connection in slow:
            connection.sendall(b"GET /state HTTP/1.1\r\n")
        before = len(listener.on("readings"))
        eventually(lambda: len(listener.on("readings")) > before + 2)
        assert ask(port)[0] == 200
        for connection in slow:
            connection.close()
        assert not [event for event in listener.on("events") if event["kind"] == "mark"]
        assert watch.wait(signal.SIGTERM) == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--web", "0.0.0.0:8080"), "needs a password"),
        (("--web", "nonsense"), "HOST:PORT"),
        (("--web", "127.0.0.1:8080", "--web-cert", "absent.pem"), "absent.pem"),
        (("--web-cert", "x.pem"), "need --web"),
    ],
)
def test_a_page_that_cannot_be_served_safely_is_refused(broker, flags, cause):
    code, _, err = finish("view", "--headless", "--broker", broker.url, *flags)
    assert code == 1
    assert cause in err
