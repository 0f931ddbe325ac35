"""The embedded broker: amqtt, with bounds on what a client can make it hold."""

import asyncio
import errno
import hmac
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import amqtt.broker
from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.errors import AMQTTError, MQTTError, NoDataError
from amqtt.session import Session

from ..errors import EntrowatchError
from .address import PASSWORD_VARIABLE, Broker
from .background import Background

_MOST_UNREAD_BYTES = 2**23  # A subscriber this far behind is cut off; it can connect again.
_MOST_PACKET_BYTES = 2**23
_MOST_CLIENTS = 500
_STEP_S = 0.5
_HELLO = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x05\x00\x01?"  # The shortest CONNECT packet.


class EmbeddedBroker(Background):
    """Serves on the broker's `listen` address, unless a broker is there. If that one ends, this takes over."""

    job = "the embedded broker"
    routine_errors = (*Background.routine_errors, AMQTTError, MQTTError, NoDataError)

    def __init__(self, broker: Broker) -> None:
        super().__init__()
        self._broker = broker
        self._password = broker.credentials()[1]
        if not broker.local and not self._password:
            raise EntrowatchError(
                f"--listen {broker.listen} would serve other machines, which needs a password."
                f" Put one in {PASSWORD_VARIABLE} or use --password-file."
            )
        self._settled = threading.Event()
        self._server: _Server | None = None

    @property
    def oversized(self) -> int:
        """The number of messages dropped for their size."""
        return self._server.oversized if self._server else 0

    @property
    def serving(self) -> bool:
        """Whether this broker has the address. It is False while another one does."""
        return self._server is not None

    def __enter__(self) -> Self:
        super().__enter__()
        while not self._settled.wait(0.05) and self._thread.is_alive():
            pass
        self.check()
        return self

    def _after_fault(self, sentence: str) -> None:
        self._server = None
        self._settled.set()

    async def _run(self) -> None:
        while not (listener := await self._bind()):
            self._settled.set()
            await asyncio.sleep(1)
        with listener:
            await self._serve(listener)

    async def _serve(self, listener: socket.socket) -> None:
        self._server = _Server(self._password, self._report)
        await self._server.start()
        async with await asyncio.start_server(self._server.serve, sock=listener):
            self._settled.set()
            try:
                await asyncio.Event().wait()
            finally:
                await asyncio.sleep(0.1)  # Lets the last messages reach their subscribers.
                for writer in self._server.writers:
                    writer.transport.abort()

    async def _bind(self) -> socket.socket | None:
        host, port = self._broker.address()
        try:
            return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            if self._settled.is_set():
                return None
            if error.errno != errno.EADDRINUSE:
                cause = (error.strerror or str(error)).partition(" (while")[0]
                raise EntrowatchError(f"Can't listen on {host}:{port}: {cause}. Choose another --listen.") from None
        if not await asyncio.to_thread(speaks_mqtt, self._broker.target()):
            raise EntrowatchError(
                f"Port {port} is in use by something that is not an MQTT broker."
                f" Stop it, or choose another port, as with --listen {host}:{port % 65535 + 1}."
            )
        return None


def own_broker() -> Broker:
    """Return an address on loopback that no other monitor uses."""
    with socket.create_server(("127.0.0.1", 0)) as trial:
        return Broker(listen=f"127.0.0.1:{trial.getsockname()[1]}")


def speaks_mqtt(address: tuple[str, int]) -> bool:
    with suppress(OSError), socket.create_connection(address, timeout=4) as connection:
        connection.sendall(_HELLO)
        answer = connection.recv(4)
        with suppress(OSError):
            connection.sendall(b"\xe0\x00")
        return answer[:2] == b"\x20\x02"
    return False


class _ClientWriter(StreamWriterAdapter):
    """Never waits for a client, so one that is frozen holds nobody up."""

    async def drain(self) -> None:
        if self._writer.transport.get_write_buffer_size() > _MOST_UNREAD_BYTES:
            self._writer.transport.abort()

    def write(self, data: bytes) -> None:
        if not self._writer.is_closing():
            super().write(data)

    async def close(self) -> None:
        self.is_closed = True
        self._writer.transport.abort() if self._writer.transport.get_write_buffer_size() else self._writer.close()


class _ClientReader(StreamReaderAdapter):
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, server: "_Server") -> None:
        super().__init__(reader)
        self._transport = writer.transport
        self._server = server
        self._silent_s = 0.0
        self.keep_alive_s = 0

    async def end_when_silent(self) -> None:
        """Enforce MQTT's keep-alive, which amqtt ignores. The client's last will then tells of it.

        Silence is counted in steps, so that time in which this process was held up does not count against the client.
        """
        while not self.keep_alive_s or self._silent_s <= 1.5 * self.keep_alive_s:
            await asyncio.sleep(_STEP_S)
            self._silent_s += _STEP_S
        self._transport.abort()

    async def read(self, n: int = -1) -> bytes:
        if n > _MOST_PACKET_BYTES:
            self._server.oversized += 1
            self._transport.abort()
            raise asyncio.IncompleteReadError(b"", n)
        data = await super().read(n)
        self._silent_s = 0.0
        return data


class _Server(amqtt.broker.Broker):
    def __init__(self, password: str | None, report: Callable[[Exception], object]) -> None:
        listeners = {"default": {"type": "external"}}
        super().__init__({"listeners": listeners, "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}}})
        self._password = password
        self._report = report
        self.oversized = 0
        self.writers: set[asyncio.StreamWriter] = set()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.writers.add(writer)
        adapter = _ClientReader(reader, writer, self)
        watchdog = asyncio.create_task(adapter.end_when_silent())
        try:
            if len(self.writers) <= _MOST_CLIENTS:
                writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                await self.external_connected(adapter, _ClientWriter(writer), "default")
        except EmbeddedBroker.routine_errors:
            pass
        except Exception as error:
            self._report(error)
        finally:
            watchdog.cancel()
            self.writers.discard(writer)
            writer.close()

    async def _initialize_client_session(self, reader: Any, *args: Any, **kwargs: Any) -> Any:
        handler, session = await asyncio.wait_for(super()._initialize_client_session(reader, *args, **kwargs), 10)
        reader.keep_alive_s = session.keep_alive
        session.clean_session = True  # Nothing is queued for a client that has gone.
        return handler, session

    async def _client_message_loop(self, client_session: Session, handler: Any) -> None:
        """Pass on all that a client has sent before it leaves. amqtt acknowledges it, and then drops what waits."""
        wait_disconnect = handler.wait_disconnect

        async def wait_disconnect_and_delivery() -> Any:
            packet = await wait_disconnect()
            while not client_session.delivered_message_queue.empty():
                await asyncio.sleep(0.01)
            await asyncio.sleep(0.01)  # The last one has left the queue, and goes before the client's will.
            return packet

        handler.wait_disconnect = wait_disconnect_and_delivery
        await super()._client_message_loop(client_session, handler)

    async def _run_broadcast(self, running_tasks: Any) -> None:
        try:
            await super()._run_broadcast(running_tasks)
        except Exception as error:
            self._report(error)

    async def _authenticate(self, session: Session, _: Any) -> bool:
        return not self._password or hmac.compare_digest((session.password or "").encode(), self._password.encode())

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        """Send only what the client subscribed to. amqtt would also send what matches other clients' subscriptions."""
        if any(subscriber is session for subscriber, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)
