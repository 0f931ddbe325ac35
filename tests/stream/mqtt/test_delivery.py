import json
import math
import signal
import socket
import time

import pytest
from entrowatch.stream import EntrowatchError
from entrowatch.stream.messages import AddMark, Baseline, Event, Status, Waveform, encode
from entrowatch.stream.mqtt import publisher as publisher_module
from entrowatch.stream.mqtt import topics
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.broker import EmbeddedBroker
from entrowatch.stream.mqtt.publisher import Outgoing, Publisher
from entrowatch.stream.mqtt.subscriber import Subscriber
from entrowatch.stream.readings import ChannelReading, Reading
from hypothesis import given
from hypothesis import strategies as st
from support.brokers import Embedded, Listener, Mosquitto, eventually, free_port, listening

WAVEFORM = Waveform("r", "raw", 0.0, 256.0, 1, bytes(400_000))


@pytest.fixture(params=[Embedded, Mosquitto])
def server(request, tmp_path):
    return request.param(tmp_path)


def reading(seq):
    return Reading(
        seconds=seq + 1.0,
        run="r",
        seq=seq,
        channels={"O1": ChannelReading(1.23456789, float("nan"), 97, None)},
    )


def heard(listener):
    return [message["seq"] for message in listener.on("readings")]


def test_readings_arrive_in_order_as_strict_json(server):
    with server, Listener(server.port) as listener, Publisher(Broker(server.url), "bed 7") as publisher:
        for seq in range(300):
            publisher.publish(reading(seq))
        eventually(lambda: len(heard(listener)) == 300)
    assert heard(listener) == list(range(300))
    assert listener.messages[0].topic == "entrowatch/v1/bed 7/readings"
    assert listener.on("readings")[0]["channels"] == {
        "O1": {"sampen": 1.234568, "pe": None, "quality": 97, "reason": None}
    }


def test_after_an_outage_the_current_reading_comes_first_then_the_backlog(server, monkeypatch):
    monkeypatch.setattr(publisher_module, "_BACKLOG_WAIT_S", math.inf)
    with Publisher(Broker(server.url), "a") as publisher:
        with server:
            publisher.publish(Status("running"))
            eventually(lambda: publisher.connected and not publisher.waiting)
        eventually(lambda: not publisher.connected)
        for seq in range(100):
            publisher.publish(reading(seq))
            publisher.publish(WAVEFORM)
        with server, Listener(server.port) as listener:
            eventually(lambda: publisher.connected)
            publisher.publish(reading(100))
            eventually(lambda: 100 in heard(listener))
            publisher._backlog_from = 0.0
            eventually(lambda: 98 in heard(listener))
    assert heard(listener)[-100:] == [100, *range(99)]
    assert listener.state() and not listener.on("waveform")
    assert publisher.dropped == 0


def test_the_queue_is_bounded_and_counts_what_it_drops(server):
    with Publisher(Broker(server.url), "a", queue_bytes=5000) as publisher:
        publisher.tried.wait()
        for seq in range(500):
            publisher.publish(reading(seq))
        assert 450 < publisher.dropped == 500 - publisher.undelivered
        with server, Listener(server.port) as listener:
            eventually(lambda: 498 in heard(listener))
    assert set(heard(listener)) | {499} == set(range(publisher.dropped, 500))


def test_a_frozen_broker_costs_no_reading(tmp_path):
    with (
        Mosquitto(tmp_path) as server,
        Listener(server.port) as listener,
        Publisher(Broker(server.url), "a") as publisher,
    ):
        eventually(lambda: publisher.connected)
        server.process.send_signal(signal.SIGSTOP)
        for seq in range(200):
            publisher.publish(reading(seq))
        eventually(lambda: not publisher.connected)
        server.process.send_signal(signal.SIGCONT)
        eventually(lambda: not publisher.waiting and len(set(heard(listener))) == 200)
    assert publisher.dropped == 0


def test_a_frozen_subscriber_is_cut_off_and_holds_up_nobody():
    with Embedded() as server, socket.create_connection(("127.0.0.1", server.port)) as frozen:
        frozen.sendall(b"\x10\x0d\x00\x04MQTT\x04\x00\x00\x00\x00\x01f")  # A lasting session, no keep-alive.
        frozen.recv(4)
        frozen.sendall(b"\x82\x06\x00\x01\x00\x01#\x01")
        frozen.recv(5)
        with (
            Listener(server.port, "+/+/+/readings") as listener,
            Publisher(Broker(server.url), "a") as publisher,
        ):
            for seq in range(60):
                publisher.publish(WAVEFORM)
                publisher.publish(reading(seq))
                eventually(lambda seq=seq: seq in heard(listener))
            eventually(lambda: "f" not in server.broker._server.sessions)
            assert len(server.broker._server.writers) == 2


def test_malformed_and_oversized_messages_are_dropped_and_counted(server):
    junk = [
        b"\xff",
        b"[]",
        b'{"action": "erase"}',
        b"[" * 9000,
        b'{"action":"mark","text":"' + b"x" * 20_000 + b'"}',
    ]
    broker = Broker(server.url)
    with (
        server,
        Publisher(broker, "a") as publisher,
        Subscriber(broker, None) as viewer,
        Listener(server.port, "x") as other,
    ):
        eventually(lambda: publisher.connected and viewer.connected)
        for payload in junk:
            other.send("entrowatch/v1/a/commands", payload)
        for payload in [*junk, b'{"seconds": NaN}', b" " * (topics.MAX_BYTES + 1)]:
            other.send("entrowatch/v1/a/readings", payload)
        viewer.send("a", AddMark("fine"))
        publisher.publish(reading(5))
        assert eventually(publisher.commands) == [AddMark("fine")]
        assert [(bed, message.seq) for bed, message in eventually(viewer.poll)] == [("a", 5)]
        assert (publisher.malformed, viewer.malformed) == (5, 7)


def test_the_embedded_broker_refuses_a_huge_packet_unread():
    with Embedded() as server, socket.create_connection(("127.0.0.1", server.port)) as client:
        client.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x00\x00\x01f")
        client.recv(4)
        client.sendall(b"\x30\xff\xff\xff\x7f\x00\x01t")
        eventually(lambda: server.broker.oversized == 1)
        with Listener(server.port) as listener:
            assert listener.subscribed


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
JSON = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3))


@given(
    st.sampled_from([reading(1), Status("running"), Waveform("r", "raw", 0.0, 256.0, 1, bytes(4))]),
    st.data(),
)
def test_a_message_with_any_value_in_any_field_is_refused_or_keeps_its_types(message, data):
    fields = json.loads(encode(message))
    name = topics.topic("a", topics.leaf_of(message))
    assert topics.decode(name, json.dumps(fields).encode()) is not None
    fields[data.draw(st.sampled_from(sorted(fields)))] = data.draw(JSON)
    decoded = topics.decode(name, json.dumps(fields).encode())
    assert decoded is None or topics.decode(name, encode(decoded[1])) == decoded


@given(st.sampled_from(list(topics.KINDS)), st.binary() | st.text().map(str.encode))
def test_a_payload_that_is_no_json_is_refused(leaf, payload):
    assert topics.decode(topics.topic("a", leaf), b"{" + payload + b"]") is None


def test_a_retained_command_is_not_obeyed(server):
    with server, Listener(server.port) as other:
        other.send("entrowatch/v1/a/commands", '{"action": "mark", "text": "old"}', retain=True)
        with Publisher(Broker(server.url), "a") as publisher:
            eventually(lambda: publisher.connected)
            other.send("entrowatch/v1/a/commands", '{"action": "mark", "text": "new"}')
            assert eventually(publisher.commands) == [AddMark("new")]


def test_a_client_gets_no_retained_message_that_it_did_not_ask_for():
    with (
        Embedded() as server,
        Listener(server.port) as everything,
        Publisher(Broker(server.url), "a") as publisher,
    ):
        publisher.publish(Status("running"))
        eventually(everything.state)
        with Listener(server.port, "+/+/+/events") as choosy:
            publisher.publish(Event("", 0, "r", 0, "mark", "x"))
            eventually(lambda: choosy.on("events"))
    assert len(choosy.messages) == 1


def test_a_second_embedded_broker_uses_the_first_and_takes_over_from_it():
    first = Embedded().__enter__()
    with EmbeddedBroker(Broker(listen=f"127.0.0.1:{first.port}")) as second:
        time.sleep(0.1)
        assert second._server is None
        first.__exit__()
        eventually(lambda: second._server and listening(first.port))


def test_a_port_held_by_something_else_is_named():
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        with pytest.raises(EntrowatchError, match=f"Port {port} is in use .* --listen"):
            EmbeddedBroker(Broker(listen=f"127.0.0.1:{port}")).__enter__()


def test_a_viewer_says_why_it_has_no_connection():
    with Subscriber(Broker(f"mqtt://127.0.0.1:{free_port()}"), "a") as viewer:
        viewer.tried.wait()
        assert "refused" in viewer.problem and not viewer.refused
        assert not viewer.send("a", AddMark("x"))


def test_the_embedded_broker_drops_a_frozen_client_and_sends_its_will():
    with Embedded() as server, Listener(server.port) as listener, socket.socket() as frozen:
        frozen.connect(("127.0.0.1", server.port))
        frozen.sendall(b"\x10\x16\x00\x04MQTT\x04\x06\x00\x01\x00\x01f\x00\x01t\x00\x04gone")  # Keep-alive 1 s.
        assert eventually(lambda: listener.messages, 20)[0].payload == b"gone"


def test_what_an_access_list_refuses_is_kept_until_the_bed_hears_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(publisher_module, "_ECHO_S", 0.5)
    (rules := tmp_path / "acl").write_text("topic read #\n")
    config = f"listener {{port}} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 1000\nacl_file {rules}\n"
    server = Mosquitto(tmp_path, config)
    with server, Listener(server.port) as listener, Publisher(Broker(server.url), "a") as publisher:
        eventually(lambda: publisher.connected)
        publisher.publish(Status("running"))
        publisher.publish(reading(0))
        publisher.send(Outgoing("readings", encode(reading(1)), key=7))
        eventually(lambda: "access list" in publisher.problem)
        assert publisher.delivered() == []
        rules.write_text("topic readwrite #\n")
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: publisher.publish(reading(2)) or time.sleep(0.2) or 0 in heard(listener))
        assert publisher.problem == ""
        eventually(listener.state)


def test_a_bed_that_hears_a_rival_says_everything_again(server):
    with server, Listener(server.port) as listener, Publisher(Broker(server.url), "a") as publisher:
        publisher.publish(Status("running", run="ours"))
        publisher.publish(Baseline("ours", {}))
        eventually(lambda: listener.on("baseline"))
        listener.send("entrowatch/v1/a/baseline", encode(Baseline(None, {})), retain=True)
        listener.send("entrowatch/v1/a/status", encode(Status("waiting", run="theirs")), retain=True)
        eventually(lambda: [baseline["time"] for baseline in listener.on("baseline")] == ["ours", None, "ours"])
        assert publisher.has_rival
