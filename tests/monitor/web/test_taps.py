"""Taps on the page, to a real bed."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from entrowatch.monitor.web.authentication import Authentication
from entrowatch.monitor.web.server import WebPage
from entrowatch.stream.bed.inputs import PendingEvent
from entrowatch.stream.messages import AddMark, Alarm, Alarms, Days, LeadSummary, Mute, Period, Rest, StartCheck, Status
from entrowatch.stream.mqtt.subscriber import Subscriber
from support.brokers import free_port
from support.phones import ask, shows
from support.screens import Rig
from support.signals import eeg_like


@pytest.fixture
def rig(qtbot):
    with Rig(qtbot) as rig:
        yield rig


@pytest.fixture
def feed(rig, tmp_path):
    feed = rig.real_bed(tmp_path / "eeg", about={"identity": "first"}, start=time.time() - 10)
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
    rig.until(lambda: page.is_visible("#open-mark") and page.is_enabled("#open-mark"))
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


def test_a_score_a_phase_and_many_doses_are_entered_seen_and_taken_back(rig, feed, port, phone):
    page = phone(f"http://127.0.0.1:{port}/", timezone_id="Pacific/Chatham")
    for k in range(12):
        feed.send(AddMark(f"Dose {k}"))
    rig.until(lambda: page.locator("#marks li").count() == 12 and "Dose 0" in page.inner_text("#days"))
    assert "the recorder's zone" in page.inner_text("#zone")
    for count, (role, text) in enumerate([("score", "MMSE"), ("phase", "10 mg")], 1):
        page.click("#open-mark")
        page.select_option("[name=role]", role)
        page.fill("[name=text]", text)
        page.fill("[name=date]", f"2026-01-0{count}")
        if role == "score":
            page.fill("[name=score]", "24")
        page.click("#mark button")
        rig.until(lambda count=count: page.locator("#milestones li").count() == count and page.is_hidden("#mark"))
    assert re.search(r"2 January.* 10 mg.*1 January.* MMSE 24", page.inner_text("#milestones"), re.S)
    page.locator("#milestones button").first.click()
    rig.until(lambda: page.locator("#milestones li").count() == 1)


def test_a_checks_result_stays_until_it_is_seen(rig, feed, port, phone):
    feed.send(StartCheck())
    feed.send(PendingEvent("check-failed", {"reason": "the signal stopped"}))
    feed.runner.bed._watcher.check.fire("cancel")  # As after the minute for which the bed shows it.
    page = phone(f"http://127.0.0.1:{port}/")
    rig.until(lambda: "The check failed: the signal stopped" in page.text_content("#check"))
    page.click("#check-seen")
    page.reload()
    rig.until(lambda: page.is_visible("main"))
    assert page.is_hidden("#check")


def test_a_loose_electrode_during_a_break_gets_its_advice(rig, feed, port):
    feed.send(Rest(time.time() + 3600))

    def signal():
        feed.push(np.zeros((2, 256)))
        return json.loads(ask(port)[1])["answers"][1]["remark"]

    rig.until(lambda: "Check the electrode and its cable. On a break" in signal())


def test_the_list_shows_alarms_and_goes_stale_and_old_days_keep_their_measures_name(rig, phone):
    rig.bed("one").publish(Alarms((Alarm("no-signal", "technical", "No signal", ""),)))
    leads = {"O1": LeadSummary(100, {"sampen_band": 0.9, "sampen": 2.0})}
    off = rig.publisher("two")
    off.publish(Status("waiting"))
    off.publish(Days((Period("2026-03-01", "night", 0, 100, 100, 100, {}, leads),)))
    port = free_port()
    subscriber = rig.enter_context(Subscriber(rig.broker, None))
    with WebPage(Authentication(f"127.0.0.1:{port}", None), None, subscriber, None):
        page = phone(f"http://127.0.0.1:{port}/?bed=two")
        rig.until(lambda: "Band SampEn 0.90" in page.inner_text("#days"))
        page.click("#to-list")
        rig.until(lambda: page.locator("#beds a").count() == 2)
        assert page.inner_text("#beds .warning") in ("Alarm", "Analyser lost")
    shows(page, "#beds span", "Not known")
    assert not page.locator("#beds .good").count()
