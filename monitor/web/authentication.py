"""Who may use the page: where it listens, its password, its sessions, and the hosts that it answers for."""

import hashlib
import hmac
import json
import logging
import math
import os
import secrets
import socket
import ssl
import time
from collections import deque
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

import msgspec
import platformdirs

from ...stream.errors import EntrowatchError
from ..output.atomic import atomic_write

log = logging.getLogger("entrowatch")
PASSWORD_VARIABLE = "ENTROWATCH_WEB_PASSWORD"
SESSION_S = 90 * 86400
_MOST_SESSIONS = 100
_TRIES = 5
_TRIES_OF_ALL = 30
_WITHIN_S = 300.0


class Sessions:
    """The signed-in browsers, kept over a restart.

    Each holds a random token, of which only a digest is stored. The password is part of each digest, so a new one ends
    all sessions.
    """

    def __init__(self, path: Path, password: bytes) -> None:
        self._path = path
        self._password = password
        self._ends: dict[str, float] = {}  # In Unix time, by digest, the oldest first.
        with suppress(OSError, msgspec.DecodeError):
            self._ends = msgspec.json.decode(path.read_bytes(), type=dict[str, float])

    def start(self) -> str:
        """Start a session, and return its token."""
        token = secrets.token_urlsafe(32)
        lasting = [(digest, end) for digest, end in self._ends.items() if end > time.time()]
        self._ends = dict([*lasting, (self._digest(token), time.time() + SESSION_S)][-_MOST_SESSIONS:])
        self._save()
        return token

    def is_open(self, token: str) -> bool:
        return self._ends.get(self._digest(token), 0.0) > time.time()

    def end(self, token: str) -> None:
        if self._ends.pop(self._digest(token), None):
            self._save()

    def _digest(self, token: str) -> str:
        return hmac.new(token.encode(errors="replace"), self._password, "sha256").hexdigest()

    def _save(self) -> None:
        try:
            with atomic_write(self._path) as file:
                json.dump(self._ends, file)
        except EntrowatchError:
            with suppress(OSError):
                self._path.unlink()  # Otherwise a restart would bring back a session that was ended.
            log.warning("Can't write %s, so a phone must sign in again after a restart.", self._path)


class Authentication:
    def __init__(self, address: str, password: str | None, names: tuple[str, ...] = ()) -> None:
        self.host, self.port = _host_and_port(address)
        if not password and not _is_loopback(self.host):
            raise EntrowatchError(
                f"--web {address} would serve other machines, which needs a password."
                f" Put one in {PASSWORD_VARIABLE} or use --web-password-file."
            )
        self.needs_password = bool(password)
        self._password = _digest(password or "")
        folder = platformdirs.user_state_path("entrowatch", appauthor=False)
        self.sessions = Sessions(folder / f"sessions-{self.port}.json", self._password)
        self._names = {name.lower() for name in ("localhost", socket.gethostname(), local_name(), self.host, *names)}
        self._failures: deque[tuple[float, str]] = deque(maxlen=_TRIES_OF_ALL)
        self._known: deque[str] = deque(maxlen=50)

    def answers_for(self, host_header: str, local_address: str) -> bool:
        """Return whether a Host header names this server. Refusing other names prevents DNS rebinding."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
        except ValueError:
            return False
        return "@" not in host_header and name in self._names | {local_address.removeprefix("::ffff:")}

    def wait_s(self, visitor: str) -> int:
        """Return how long a visitor must wait to try again. Others' failures don't lock out one who has signed in."""
        now = time.monotonic()
        recent = [(at, who) for at, who in self._failures if now - at < _WITHIN_S]
        own = [at for at, who in recent if who == visitor]
        if len(own) >= _TRIES:
            return math.ceil(own[-_TRIES] + _WITHIN_S - now)
        if len(recent) >= _TRIES_OF_ALL and visitor not in self._known:
            return math.ceil(recent[0][0] + _WITHIN_S - now)
        return 0

    def takes_password(self, visitor: str, password: str) -> bool:
        return self._tried(visitor, hmac.compare_digest(_digest(password), self._password))

    def takes_token(self, visitor: str, token: str) -> bool:
        return self._tried(visitor, self.sessions.is_open(token))

    def _tried(self, visitor: str, right: bool) -> bool:
        if not right:
            self._failures.append((time.monotonic(), visitor))
        elif visitor not in self._known:
            self._known.append(visitor)
        return right


def local_name() -> str:
    """Return the name by which a phone on the same network finds this computer."""
    return f"{socket.gethostname().partition('.')[0]}.local"


def read_password(file: str | None) -> str | None:
    if not file:
        return os.environ.get(PASSWORD_VARIABLE) or None
    try:
        password = Path(file).read_text(encoding="utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "it is not UTF-8 text"
        raise EntrowatchError(f"Can't read --web-password-file {file}: {cause}.") from None
    if not password:
        raise EntrowatchError(f"--web-password-file {file} is empty.")
    return password


def tls(certificate: str | None, key: str | None) -> ssl.SSLContext | None:
    if not (certificate or key):
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate or "", key, password="")
    except OSError as error:
        cause = "not a usable, unencrypted PEM file" if isinstance(error, ssl.SSLError) else error.strerror
        raise EntrowatchError(f"Can't load --web-cert {certificate} with its key: {cause}.") from None
    return context


def _digest(secret: str) -> bytes:
    """Hash a secret to a fixed length, so that a comparison reveals nothing of its length."""
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def _host_and_port(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}" if ":" in address else f"//:{address}")
        if parts.port and not (parts.path or parts.username):
            return parts.hostname or "127.0.0.1", parts.port
    except ValueError:
        pass
    raise EntrowatchError("--web must look like HOST:PORT, such as 127.0.0.1:8080.")


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
