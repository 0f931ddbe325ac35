"""A bed that is starved of time, and faults that nobody foresaw."""

import logging
import socket
import time

import pytest
from entrowatch.stream.messages import AddMark, Status, encode
from entrowatch.stream.mqtt import background, broker, publisher, subscriber
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.publisher import Publisher
from entrowatch.stream.mqtt.subscriber import Subscriber
from entrowatch.stream.readings import Reading
from support.brokers import Embedded, Listener, eventually

MARKS = [AddMark(f"mark {k}") for k in range(1500)]


@pytest.fixture(autouse=True)
def log_reaches_the_test(monkeypatch):
    monkeypatch.setattr(logging.getLogger("entrowatch"), "propagate", True)
    monkeypatch.setattr(background, "_RESTART_S", 0.01)


@pytest.fixture
def server():
    with Embedded() as embedded:
        yield embedded


@pytest.fixture
def bed(server):
    with Publisher(Broker(server.url), "a") as one:
        eventually(lambda: one.connected)
        yield one


def all_commands(bed, count):
    taken = []
    eventually(lambda: taken.extend(bed.commands(50)) or len(taken) >= count, 30)
    return taken


def fail_once(monkeypatch, owner, name):
    def fail(*_, **__):
        monkeypatch.setattr(owner, name, original)
        raise ZeroDivisionError("unforeseen")

    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, fail)


def test_marks_wait_for_a_bed_that_is_behind(server, bed):
    with Subscriber(Broker(server.url), "a") as screen:
        eventually(lambda: screen.connected)
        assert all(screen.send("a", mark) for mark in MARKS)
        eventually(lambda: len(bed._commands) == len(MARKS), 30)
    assert all_commands(bed, len(MARKS)) == MARKS
    assert (bed.malformed, bed.problem) == (0, "")


def test_what_the_broker_has_acknowledged_arrives_though_its_sender_leaves_at_once(server, bed):
    topic = b"entrowatch/v1/a/commands"
    bodies = [b"\0%c%s%s%s" % (len(topic), topic, (k + 1).to_bytes(2), encode(mark)) for k, mark in enumerate(MARKS)]
    with socket.create_connection(("127.0.0.1", server.port)) as sender, sender.makefile("rb") as answers:
        sender.sendall(broker._HELLO)
        answers.read(4)
        sender.sendall(b"".join(b"\x32%c%s" % (len(body), body) for body in bodies))
        assert len(answers.read(4 * len(MARKS))) == 4 * len(MARKS)
        sender.sendall(b"\xe0\0")
    assert all_commands(bed, len(MARKS)) == MARKS


def test_what_finds_no_room_is_refused_or_counted_and_logged(server, bed, monkeypatch, caplog):
    monkeypatch.setattr(publisher, "_MOST_COMMANDS", 3)
    with Subscriber(Broker(server.url), "a") as screen:
        eventually(lambda: screen.connected)
        assert all(screen.send("a", mark) for mark in MARKS[:5])
        eventually(lambda: bed.malformed == 2)
        monkeypatch.setattr(subscriber, "_MOST_UNSENT", 0)
        assert not screen.send("a", MARKS[5])
    assert caplog.text.count("faster than they are carried out") == 1


def test_a_bed_that_was_held_up_does_not_blame_an_access_list(server, bed, monkeypatch):
    monkeypatch.setattr(publisher, "_ECHO_S", 1.5)
    monkeypatch.setattr(publisher, "_STALL_S", 1.0)
    monkeypatch.setattr(bed, "_take_echo", lambda _: None)
    bed.publish(Reading(seconds=1.0, run="r", seq=0, channels={}))
    eventually(lambda: bed._in_flight)
    resumed = time.monotonic() + 1.6
    bed._loop.call_soon_threadsafe(time.sleep, 1.6)
    eventually(lambda: bed._round_at > resumed)
    assert bed.problem == ""
    eventually(lambda: "access list" in bed.problem)  # Once it has had its time.


@pytest.mark.parametrize("step", ["_handle_message_delivery", "_matches"])
def test_the_broker_goes_on_after_a_fault(server, bed, monkeypatch, caplog, step):
    with Listener(server.port) as listener:
        fail_once(monkeypatch, broker._Server, step)
        eventually(lambda: bed.publish(Status("running")) or listener.state())
    assert "A fault in entrowatch stopped the embedded broker: ZeroDivisionError" in caplog.text
    assert len(server.broker.faults()) == 1


def test_a_broker_that_fails_as_a_whole_starts_again(monkeypatch, caplog):
    fail_once(monkeypatch, broker._Server, "start")
    with Embedded() as server, Listener(server.port):
        assert "unforeseen" in caplog.text


@pytest.mark.parametrize("step", ["_online", "_receive"])
def test_a_connection_goes_on_after_a_fault(server, bed, monkeypatch, caplog, step):
    fail_once(monkeypatch, Subscriber, step)
    with Subscriber(Broker(server.url), "a") as screen:
        told = "A fault in entrowatch stopped the connection to the broker"
        eventually(lambda: bed.publish(Status("running")) or told in caplog.text)
        screen.poll()
        assert eventually(lambda: bed.publish(Status("stalled")) or screen.poll())
