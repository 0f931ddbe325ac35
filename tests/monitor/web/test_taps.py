"""Taps on the page, to a real bed."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from entrowatch.monitor.web.authentication import Authentication
from entrowatch.monitor.web.server import WebPage
from entrowatch.stream.messages import Mute
from entrowatch.stream.mqtt.subscriber import Subscriber
from support.brokers import free_port
from support.phones import ask
from support.screens import Rig
from support.signals import eeg_like


@pytest.fixture
def rig(qtbot):
    with Rig(qtbot) as rig:
        yield rig


@pytest.fixture
def feed(rig, tmp_path):
    feed = rig.real_bed(tmp_path / "eeg", about={"identity": "first"})
    feed.push(eeg_like(10, channels=2))
    return feed


@pytest.fixture
def port(rig, feed):
    port = free_port()
    subscriber = rig.enter_context(Subscriber(rig.broker, "bed-1"))
    rig.enter_context(WebPage(Authentication(f"127.0.0.1:{port}", None), None, subscriber, "bed-1"))
    rig.until(lambda: json.loads(ask(port)[1])["can"]["rest"])
    return port


def act(rig, port, **command):
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(ask, port, "/act?bed=bed-1", json.dumps(command))
        rig.until(answer.done)
    return answer.result()[0], json.loads(answer.result()[1])["text"]


def test_a_request_is_carried_out_once_for_each_id_and_each_time_without_one(rig, feed, port):
    for command_id in ("a", "a", "b"):
        assert act(rig, port, action="mark", text=command_id, id=command_id) == (200, f"Marked: {command_id}")
    for _ in range(2):
        assert act(rig, port, action="mark", text="no id")[0] == 200
    assert feed.texts("mark") == ["a", "b", "no id", "no id"]
    assert act(rig, port, action="tonight", id="c") == act(rig, port, action="tonight", id="c")
    assert feed.codes().count("break-started") == 1
    assert act(rig, port, action="mark", text=" ") == (409, "Not done: a mark needs some text.")
    assert act(rig, port, action="mark", text="x", id="no good")[0] == 400
    assert act(rig, port, action="same-person", yes=False) == (409, "That question has been answered.")
    assert act(rig, port, action="new-person")[0] == 400


def test_a_double_tap_is_one_dose_or_one_break_and_a_muted_lead_shows(rig, feed, port, phone):
    page = phone(f"http://127.0.0.1:{port}/")
    page.click("#open-mark")
    page.dblclick("#mark button")
    rig.until(lambda: page.locator("#marks li").count())
    page.evaluate("void (window.setTimeout = () => 0)")  # However slow this machine is, no time passes between taps.
    page.click("#rest")
    rig.until(lambda: page.inner_text("#rest") == "End the break")
    page.click("#rest")
    feed.send(Mute("O2"))
    rig.until(lambda: "No alarms for O2: muted" in page.inner_text("#answers"))
    assert feed.texts("mark") == ["Dose"]
    assert [code for code in feed.codes() if code.startswith("break")] == ["break-started"]


@pytest.mark.parametrize(("button", "code"), [("#same-person", "source-confirmed"), ("#new-person", "person-started")])
def test_the_page_asks_whether_it_is_the_same_person(rig, feed, port, phone, button, code):
    page = phone(f"http://127.0.0.1:{port}/")
    feed.connect(replace(feed.info, identity="second"))
    rig.until(lambda: page.is_visible("#who"), each=lambda: feed.push(eeg_like(1, channels=2)))
    assert page.locator("main .good").count() == 0
    page.click(button)
    rig.until(lambda: page.is_hidden("#who"))
    assert feed.codes().count(code) == 1
