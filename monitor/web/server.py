"""Serves the page, on a thread of its own, with a bound on all that a visitor can make it do."""

import asyncio
import logging
import math
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from ...stream.days.periods import next_night
from ...stream.errors import EntrowatchError
from ...stream.messages import (
    Acknowledge,
    AddMark,
    Command,
    NewPerson,
    RequestId,
    Rest,
    SetBaselineDays,
    StartCheck,
    TakeBack,
)
from ...stream.mqtt.background import Background
from ...stream.mqtt.subscriber import Subscriber
from ..client.state import SAME_PERSON, BedState
from . import view
from .authentication import SESSION_S, Authentication, local_name
from .follower import Follower

_SCRIPTS = ("/page.js", "/course.js", "/fitting.js")
_FILES = {"/": "text/html", "/page.css": "text/css"} | dict.fromkeys(_SCRIPTS, "text/javascript")
ROUTES = {
    **{("GET", path): "_file" for path in _FILES},
    ("GET", "/state"): "_state",
    ("POST", "/act"): "_act",
    ("POST", "/sign-in"): "_sign_in",
    ("POST", "/sign-out"): "_sign_out",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self';"
    " img-src data:; form-action 'none'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}
_COOKIE = "entrowatch"
_MOST_BYTES = 4096
_MOST_CONNECTIONS = 100
_LONGEST_S = 15.0  # A connection's lifetime. Each serves one request.
_MOST_A_SECOND = 60
_FRESH_S = 0.5
_FAULT_SHOWN_S = 5.0


class _Tonight(msgspec.Struct, tag_field="action", tag="tonight"):
    """A break whose end goes by the recorder's clock, and not the phone's."""

    id: RequestId | None = None


class _SamePerson(msgspec.Struct, tag_field="action", tag="same-person"):
    """The answer to the bed's question, which is the only way in which the page can begin a new person."""

    yes: bool
    id: RequestId | None = None


class _SignIn(msgspec.Struct):
    password: str


class WebPage(Background):
    """The page's server, for the bed `only`, or for all beds if that is None."""

    job = "the page"

    def __init__(
        self, authentication: Authentication, tls: ssl.SSLContext | None, subscriber: Subscriber, only: str | None
    ) -> None:
        super().__init__()
        self._authentication = authentication
        self._tls = tls
        self._subscriber = subscriber
        self._only = only
        self._follower = Follower(subscriber, only)
        self._views: dict[str, tuple[float, bytes]] = {}
        self._fault = (-math.inf, "")  # When following the beds last failed, and how.
        self._counted = (0, 0)  # A second, and its requests.
        try:
            family = socket.AF_INET6 if ":" in authentication.host else socket.AF_INET
            self._listener = socket.create_server((authentication.host, authentication.port), family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (while")[0]
            raise EntrowatchError(
                f"Can't serve on {authentication.host}:{authentication.port}: {cause}. Choose another --web."
            ) from None

    @property
    def address(self) -> str:
        host = self._authentication.host
        name = local_name() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        return f"{'https' if self._tls else 'http'}://{name}:{self._authentication.port}/"

    async def _run(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=_MOST_BYTES)
        app.add_routes([web.route(method, path, getattr(self, name)) for (method, path), name in ROUTES.items()])
        quiet = logging.getLogger("entrowatch.web")  # It would log every malformed request.
        quiet.disabled = True
        runner = web.AppRunner(app, access_log=None, logger=quiet, shutdown_timeout=0.5, auto_decompress=False)
        await runner.setup()
        try:
            await web.SockSite(runner, self._listener.dup(), ssl_context=self._tls).start()
            opened: dict[Any, float] = {}
            while True:
                self._poll()
                opened = (
                    {one: opened.get(one, time.monotonic()) for one in runner.server.connections}
                    if runner.server
                    else {}
                )
                _abort_slow_connections(opened)
                await asyncio.sleep(0.1)
        finally:
            await runner.cleanup()

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        self._listener.close()

    def _poll(self) -> None:
        try:
            self._follower.poll()
        except Exception as error:
            self._fault = (time.monotonic(), self._report(error))

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            refusal = self._refusal(request)
            response = await handler(request) if refusal is None else refusal
        except web.HTTPException as error:
            response = _text_response(error.status, error.reason)
        except (ConnectionError, HttpProcessingError):
            response = _text_response(400, "The request was cut off.")
        except Exception as error:
            response = _text_response(500, self._report(error))
        response.headers.update(_HEADERS)
        response.force_close()
        return response

    def _refusal(self, request: web.Request) -> web.Response | None:
        second = int(time.monotonic())
        self._counted = (second, self._counted[1] + 1 if self._counted[0] == second else 1)
        if self._counted[1] > _MOST_A_SECOND:
            return _text_response(429, "Too many requests.")
        host = request.headers.get("Host", "")
        local_address = (request.get_extra_info("sockname") or [""])[0]
        if not self._authentication.answers_for(host, local_address):
            return _text_response(403, "This page is not served under that name.")
        if request.headers.get("Origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return _text_response(403, "Another site may not use this page.")
        if request.method == "POST" and request.content_type != "application/json":
            return _text_response(415, "Only JSON is taken.")
        if request.path in _FILES or not self._authentication.needs_password:
            return None
        visitor = request.remote or ""
        token = request.cookies.get(_COOKIE)
        wait_s = self._authentication.wait_s(visitor)
        if wait_s:
            return _text_response(429, f"Too many wrong passwords. Try again in {wait_s // 60 + 1} min.")
        if request.path == "/sign-in" or (token and self._authentication.takes_token(visitor, token)):
            return None
        response = _text_response(401, "")
        response.del_cookie(_COOKIE)
        return response

    async def _file(self, request: web.Request) -> web.Response:
        text = Path(__file__).with_name(request.path[1:] or "page.html").read_text(encoding="utf-8")
        return web.Response(text=text, content_type=_FILES[request.path])

    async def _sign_in(self, request: web.Request) -> web.Response:
        given = await _body(request, _SignIn)
        visitor = request.remote or ""
        if self._authentication.wait_s(visitor) or not self._authentication.takes_password(visitor, given.password):
            return _text_response(401, "That is not the password.")
        response = _text_response(200, "")
        token = self._authentication.sessions.start()
        secure = bool(self._tls)
        response.set_cookie(_COOKIE, token, max_age=SESSION_S, httponly=True, samesite="Strict", secure=secure)
        return response

    async def _sign_out(self, request: web.Request) -> web.Response:
        self._authentication.sessions.end(request.cookies.get(_COOKIE, ""))
        response = _text_response(200, "Signed out.")
        response.del_cookie(_COOKIE)
        return response

    def _bed(self, request: web.Request) -> BedState | None:
        beds = {bed.name: bed for bed in self._follower.beds.present}
        name = self._only or request.query.get("bed") or (next(iter(beds)) if len(beds) == 1 else "")
        return beds.get(name)

    async def _state(self, request: web.Request) -> web.Response:
        failed_at, fault = self._fault
        if time.monotonic() - failed_at < _FAULT_SHOWN_S:  # What is known of the beds may be behind.
            return _text_response(500, fault)
        about_the_page = {
            "signed_in": self._authentication.needs_password,
            "has_list": not self._only and len(self._follower.beds.present) > 1,
        }
        bed = self._bed(request)
        if bed is None:
            beds = sorted(self._follower.beds.present, key=lambda one: one.name)
            return web.json_response({"beds": [view.list_entry(one) for one in beds]} | about_the_page)
        made_at, body = self._views.get(bed.name, (0.0, b""))
        if time.monotonic() - made_at > _FRESH_S:
            shown = view.of_bed(bed, self._follower.recent(bed), self._subscriber.connected)
            body = msgspec.json.encode(shown | about_the_page)
            self._views[bed.name] = (time.monotonic(), body)
        return web.Response(body=body, content_type="application/json")

    async def _act(self, request: web.Request) -> web.Response:
        """Send a command. The request must name its bed, so that it never reaches one that took another's place."""
        command = await _body(
            request, AddMark | TakeBack | StartCheck | Rest | SetBaselineDays | _Tonight | _SamePerson
        )
        bed = self._bed(request)
        if bed is None or request.query.get("bed") != bed.name:
            return _text_response(404, "There is no such bed.")
        is_repeat = self._follower.beds.commands.is_done(bed, command.id)
        if isinstance(command, _SamePerson) and not (bed.in_doubt or is_repeat):
            return _text_response(409, "That question has been answered.")
        outcome, text = await self._follower.send(bed, _for_the_bed(command))
        self._views.pop(bed.name, None)
        status = 200 if outcome.state in ("done", "sent") else 409
        return web.json_response({"text": text, "unsure": outcome.state == "unconfirmed"}, status=status)


def _for_the_bed(command: Command | _Tonight | _SamePerson) -> Command:
    if isinstance(command, _Tonight):
        return Rest(next_night(time.time()), command.id)
    if isinstance(command, _SamePerson):
        return Acknowledge((SAME_PERSON,), command.id) if command.yes else NewPerson(command.id)
    return command


async def _body(request: web.Request, kind: Any) -> Any:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (ValueError, RecursionError, web.RequestPayloadError):
        raise web.HTTPBadRequest(reason="That could not be understood.") from None


def _text_response(status: int, text: str) -> web.Response:
    return web.json_response({"text": text}, status=status)


def _abort_slow_connections(opened: dict[Any, float]) -> None:
    """Abort connections that are too old or too many. `opened` has each one's start, the oldest first."""
    for k, (connection, at) in enumerate(opened.items()):
        if connection.transport and (time.monotonic() - at > _LONGEST_S or len(opened) - k > _MOST_CONNECTIONS):
            connection.transport.abort()
