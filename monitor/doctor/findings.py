"""A finding, and how it is worded for the terminal and for a bug report."""

import getpass
import re
import socket
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Level = Literal["ok", "note", "problem"]
_DEVICES = re.compile(
    r"\b(Muse|MuseS|Ganglion|Simblee)-\w+|\b[0-9a-f]{2}(:[0-9a-f]{2}){5}\b|\b[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\b",
    re.IGNORECASE,
)
_PATHS = re.compile(r"(?<![\w/])(?:[A-Za-z]:\\|/(?!dev/tty))[^\n:,'\"]*[\\/]")


@dataclass(frozen=True)
class CheckResult:
    level: Level
    topic: str
    text: str
    advice: str = ""
    private: str = ""
    """Names, folders and whatever else is only for the terminal."""

    def line(self, private: bool = True) -> str:
        sentences = " ".join(filter(None, [self.text, self.private * private, self.advice]))
        return f"{'PROBLEM' if self.level == 'problem' else self.level:8}{self.topic:13}{sentences}"


def bug_report(findings: Iterable[CheckResult], given: Iterable[str]) -> str:
    """Format the findings without their private parts.

    A library's message may quote names, so those of the user, the host, devices and `given` are removed too.
    """
    names = [str(Path.home()), socket.gethostname(), *given]
    with suppress(KeyError, OSError):
        names.append(getpass.getuser())
    text = "".join(f"{finding.line(private=False)}\n" for finding in findings)
    for name in sorted(filter(None, names), key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", "…", text)
    return _PATHS.sub("…/", _DEVICES.sub("…", text))
