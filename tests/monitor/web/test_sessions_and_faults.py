"""Signing in and out, and a page that meets a fault of its own."""

import json
from contextlib import contextmanager

import pytest
from entrowatch.monitor.web import follower, server, view
from entrowatch.monitor.web.authentication import Authentication
from entrowatch.monitor.web.server import WebPage
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.subscriber import Subscriber
from support.brokers import Embedded, eventually, free_port
from support.phones import ask, shows


@pytest.fixture
def serving():
    with Embedded() as broker, Subscriber(Broker(broker.url), "a") as subscriber:

        @contextmanager
        def serve(port, password=None):
            with WebPage(Authentication(f"127.0.0.1:{port}", password), None, subscriber, "a") as page:
                yield page

        yield serve


def sign_in(port, password):
    return ask(port, "/sign-in", json.dumps({"password": password}))[2].partition(";")[0]


def test_a_session_is_its_own_outlasts_a_restart_and_ends_with_signing_out_or_a_new_password(serving, user_data):
    port = free_port()
    with serving(port, "sesame"):
        first, second = sign_in(port, "sesame"), sign_in(port, "sesame")
        assert first != second
        assert ask(port, "/sign-out", "{}", Cookie=first)[0] == 200
        assert [ask(port, Cookie=cookie)[0] for cookie in (first, second)] == [401, 200]
    (file,) = user_data.parent.rglob("sessions-*.json")
    assert file.stat().st_mode & 0o077 == 0
    assert second.partition("=")[2] not in file.read_text()
    with serving(port, "sesame"):
        assert [ask(port, Cookie=cookie)[0] for cookie in (first, second)] == [401, 200]
    with serving(port, "another"):
        assert ask(port, Cookie=second)[0] == 401


def test_a_phone_signs_in_is_shown_a_fault_until_it_passes_and_signs_out(serving, phone, monkeypatch):
    monkeypatch.setattr(server, "_FAULT_SHOWN_S", 0.5)
    with serving(free_port(), "sesame") as served:
        page = phone(served.address)
        page.fill("[name=password]", "sesame")
        page.click("#sign-in button")
        shows(page, "#trouble", "has not been heard from")
        for owner, name, error in ((view, "of_bed", ValueError), (follower.Follower, "poll", KeyError)):
            with monkeypatch.context() as broken:
                broken.setattr(owner, name, lambda *_, error=error: (_ for _ in ()).throw(error("unforeseen")))
                shows(page, "#trouble", f"A fault in entrowatch stopped the page: {error.__name__}")
                assert page.is_hidden("main")
            assert len(eventually(served.faults)) == 1
        shows(page, "#trouble", "has not been heard from")
        page.click("#sign-out")
        page.locator("#sign-in").wait_for()
        assert page.input_value("[name=password]") == ""
