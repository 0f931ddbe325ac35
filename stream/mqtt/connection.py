"""A connection to the broker that reconnects by itself."""

import asyncio
import logging
import socket
import threading
import uuid
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import aiomqtt

from .address import PASSWORD_VARIABLE, Broker
from .background import Background

logging.getLogger("mqtt").setLevel(logging.CRITICAL + 1)  # aiomqtt, once imported, warns of what is routine.
_TIMEOUT_S = 5.0
_RETRY_S = 0.5
_REFUSALS = (4, 5, 134, 135)  # A bad user name or password; not authorised. In MQTT 3 and 5.


class Connection(Background):
    job = "the connection to the broker"
    routine_errors = (*Background.routine_errors, aiomqtt.MqttError)

    def __init__(self, broker: Broker, will: aiomqtt.Will | None = None) -> None:
        super().__init__()
        self.broker = broker
        self._will = will
        self._credentials = broker.credentials()
        self._tls = broker.tls()
        self.connected = False
        self.problem = f"Connecting to {broker}"
        """Why there is no connection."""
        self.refused = False
        """Whether the problem is a password or a certificate, which waiting won't mend."""
        self.malformed = 0
        self.tried = threading.Event()
        """An event that is set once the first attempt has succeeded or failed."""
        self._wake = asyncio.Event()

    async def _communicate(self, client: aiomqtt.Client) -> None:
        """Subscribe, call `_online`, and send whatever there is, for as long as the connection lasts."""
        raise NotImplementedError

    def _receive(self, message: aiomqtt.Message) -> None:
        raise NotImplementedError

    def _online(self) -> None:
        self.connected = True
        self.refused = False
        self.problem = ""
        self.tried.set()

    def _offline(self) -> None:
        self.connected = False

    async def _run(self) -> None:
        while not self._closing.is_set():
            client = aiomqtt.Client(
                *self.broker.target(),
                username=self._credentials[0],
                password=self._credentials[1],
                identifier=f"entrowatch-{uuid.uuid4().hex[:12]}",
                will=self._will,
                timeout=_TIMEOUT_S,
                keepalive=5,
                tls_context=self._tls,
                queue_type=_direct_queue(self._receive_safely),
                max_inflight_messages=100,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            )
            try:
                async with client:
                    try:
                        await _first_to_end(self._communicate(client), _until_disconnected(client))
                    finally:
                        self._offline()
            except (aiomqtt.MqttError, OSError) as error:
                self.refused, self.problem = self._explain(error)
            finally:
                _close_sockets(client)
            self.tried.set()
            await asyncio.sleep(10 if self.refused else _RETRY_S)

    def _receive_safely(self, message: aiomqtt.Message) -> None:
        try:
            self._receive(message)
        except Exception as error:
            self._report(error)

    def _after_fault(self, sentence: str) -> None:
        self.problem = sentence
        self.tried.set()

    def _explain(self, error: Exception) -> tuple[bool, str]:
        code = getattr(error, "rc", None)
        text = str(error)
        if type(error).__name__ == "MqttConnectError" and getattr(code, "value", code) in _REFUSALS:
            return True, (
                f"{self.broker} refused the user name or password."
                f" Check --username, and {PASSWORD_VARIABLE} or --password-file."
            )
        if "CERTIFICATE_VERIFY_FAILED" in text:
            cause = text.partition("verify failed: ")[2].partition(" (_ssl")[0].rstrip(".")
            return (
                True,
                f"The certificate of {self.broker} is not trusted: {cause}. Check --ca and the host name.",
            )
        hint = (
            " It may want a client certificate, or not speak TLS."
            if self.broker.secure and "refused" not in text
            else ""
        )
        return False, f"No connection to the broker at {self.broker}: {text.rstrip('.')}.{hint}"


def _direct_queue(receive: Callable[[aiomqtt.Message], None]) -> type[asyncio.Queue[aiomqtt.Message]]:
    """Make a queue for aiomqtt that hands each message on at once, and so stays empty.

    A queue that filled would drop messages which the broker has been told have arrived.
    """

    class Direct(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item)

    return Direct


async def _until_disconnected(client: aiomqtt.Client) -> None:
    await anext(client.messages)  # No message waits there, so it only ever raises.


async def _first_to_end(*jobs: Awaitable[Any]) -> None:
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()


def _close_sockets(client: aiomqtt.Client) -> None:
    """Close a client's socket. aiomqtt leaves it open if the broker does not answer, and so leaks one each attempt."""
    with suppress(Exception):
        client._client._reset_sockets()
    # An attempt that was cancelled may yet open one, which is closed only when the event loop has gone.
    client._client.on_socket_close = None
    client._client.on_socket_unregister_write = None
