"""Real brokers, and a plain MQTT client that shares no code with the product."""

import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress

import paho.mqtt.client as paho
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.broker import EmbeddedBroker

from .needs import need

_FIRST = 20_000 + 1000 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_PORTS = iter(range(_FIRST, _FIRST + 1000))


def free_port():
    """Below the ports that the system hands to clients, one of which could else take it or connect to itself."""
    for port in _PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


def eventually(condition, seconds=60):
    """The condition's value, once it is true."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


class Mosquitto:
    """A context manager that can be entered again, as a restart."""

    def __init__(self, folder, config="listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"):
        self._program = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
        need(self._program, "Mosquitto is not installed")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            config.format(port=self.port) + "max_queued_messages 0\n" * ("queued" not in config) + "user root\n"
        )

    def __enter__(self):
        self.process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        eventually(lambda: listening(self.port), 20)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Embedded:
    def __init__(self, _folder=None):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def __enter__(self):
        self.broker = EmbeddedBroker(Broker(listen=f"127.0.0.1:{self.port}")).__enter__()
        return self

    def __exit__(self, *_):
        self.broker.__exit__()


class Listener:
    """Keeps every message, and comes back quickly when the broker does."""

    def __init__(self, port, topic="#", login=None, ca=None, version=paho.MQTTv311):
        self.messages, self.subscribed = [], False
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=version)
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        client.on_message = lambda _, __, message: self.messages.append(message)
        client.reconnect_delay_set(0.1, 0.1)
        if login:
            client.username_pw_set(*login)
        if ca:
            client.tls_set(str(ca))
        client.connect_async("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        eventually(lambda: self.subscribed)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
        self.client._reset_sockets()

    def on(self, leaf):
        """The JSON heard on topics that end so."""
        heard = [m for m in list(self.messages) if m.topic.endswith(f"/{leaf}")]
        return [json.loads(m.payload, parse_constant=_not_json) for m in heard]

    def state(self):
        return [None, *(status["state"] for status in self.on("status"))][-1]

    def send(self, topic, payload, retain=False):
        self.client.publish(topic, payload, 1, retain).wait_for_publish(10)


def _not_json(constant):
    raise AssertionError(f"{constant} is not strict JSON")
