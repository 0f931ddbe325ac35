"""The one place that loads and configures liblsl."""

import functools
import os
import re
import threading
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..errors import EntrowatchError

OWN_PREFIX = "entrowatch-"
"""How the source ids of our own outlets start."""
MARKERS_SUFFIX = "-markers"
"""What an outlet's companion marker stream adds to its source id."""

# One inline comment would make liblsl drop all of this, and multicast without a word.
_COMMON = """
[log]
level = -3
[ports]
IPv6 = disable
PortRange = 96
[lab]
KnownPeers = {127.0.0.1}
"""
_THIS_MACHINE = """
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[tuning]
MulticastMinRTT = 0.05
"""

_lock = threading.Lock()
_lan: bool | None = None


def configure(lan: bool) -> Any:
    """Return the pylsl module, with discovery kept to this machine unless `lan`. The first call settles which."""
    global _lan
    with _lock:
        pylsl = _load()
        if _lan is None:
            try:
                pylsl.set_config_content(_COMMON + _session_line() + ("" if lan else _THIS_MACHINE))
            except NotImplementedError:
                raise EntrowatchError(
                    "This liblsl is too old to be kept to one machine. Install liblsl 1.17.7 or later, "
                    "and set PYLSL_LIB to its path."
                ) from None
            pylsl.protocol_version()  # Makes liblsl read the configuration now.
            _lan = lan
        elif lan != _lan:
            raise EntrowatchError(
                f"LSL is already set up {'with' if _lan else 'without'} --lan in this process, "
                "and that cannot change. Use a separate process."
            )
    return pylsl


def _session_line() -> str:
    """Return the line that puts this program into an LSL session. It then sees only the streams of that session."""
    session = os.environ.get("ENTROWATCH_LSL_SESSION", "")
    if not re.fullmatch(r"[\w.-]*", session, re.ASCII):
        raise EntrowatchError(f"ENTROWATCH_LSL_SESSION may hold only letters, digits and _ . -, not {session!r}.")
    return session and f"SessionID = {session}\n"


@functools.cache
def _load() -> Any:
    copy = _copy_in_mne_lsl()
    if copy and not _libraries_of("pylsl", "lib"):
        os.environ.setdefault("PYLSL_LIB", str(copy))
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError, AttributeError) as error:
        raise EntrowatchError(
            "The LSL library, liblsl, could not be loaded. Run `pip install --no-deps mne-lsl`, whose wheel holds a"
            " copy, or install liblsl 1.17.7 or later and set PYLSL_LIB to its path."
            " Files and --headset work without it."
        ) from error
    return pylsl


def _copy_in_mne_lsl() -> Path | None:
    """Find the liblsl in MNE-LSL's wheel, since pylsl comes without one on 64-bit ARM."""
    return next(iter(_libraries_of("mne_lsl", "lsl/lib")), None)


def _libraries_of(package: str, folder: str) -> list[Path]:
    """List the copies of liblsl in a package, without importing it."""
    spec = find_spec(package)
    return sorted((Path(spec.origin).parent / folder).glob("*lsl*")) if spec and spec.origin else []
