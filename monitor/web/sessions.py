"""The browsers that are signed in to the page. Each holds a random token, of which only a digest is kept."""

import hmac
import json
import logging
import secrets
import time
from contextlib import suppress
from pathlib import Path

import msgspec
import platformdirs

from ...stream.errors import EntrowatchError
from ..output.atomic import replacing

log = logging.getLogger("entrowatch")
LASTS_S = 90 * 86400
_MOST = 100


def default_path(port: int) -> Path:
    return platformdirs.user_state_path("entrowatch", appauthor=False) / f"sessions-{port}.json"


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
        self._ends = dict([*lasting, (self._digest(token), time.time() + LASTS_S)][-_MOST:])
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
            with replacing(self._path) as file:
                json.dump(self._ends, file)
        except EntrowatchError:
            with suppress(OSError):
                self._path.unlink()  # Otherwise a restart would bring back a session that was ended.
            log.warning("Can't write %s, so a phone must sign in again after a restart.", self._path)
