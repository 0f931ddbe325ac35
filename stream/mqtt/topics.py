"""Which message goes on which topic."""

from typing import Any

import msgspec

from ..errors import EntrowatchError
from ..messages import (
    Alarms,
    AskHistory,
    Baseline,
    Command,
    Config,
    Days,
    Event,
    History,
    Message,
    Status,
    StoredEeg,
    Waveform,
    decode_command,
    decode_reading,
)
from ..readings import Reading

ROOT = "entrowatch/v1"
KINDS: dict[str, Any] = {
    "readings": Reading,
    "current": Reading,
    "waveform": Waveform,
    "events": Event,
    "status": Status,
    "config": Config,
    "alarms": Alarms,
    "baseline": Baseline,
    "days": Days,
    "history": History,
    "eeg": StoredEeg,
    "commands": Command,
    "requests": AskHistory,  # For those who may only look, as an access list can't see into a payload.
}
INBOUND = ("commands", "requests")
RETAINED = ("status", "config", "alarms", "baseline", "days")
MAX_BYTES = 2**21
MAX_COMMAND_BYTES = 2**14
_DECODERS = {leaf: msgspec.json.Decoder(kind).decode for leaf, kind in KINDS.items()}
_DECODERS |= {"readings": decode_reading, "current": decode_reading, "commands": decode_command}
_LEAVES = {kind: leaf for leaf, kind in reversed(KINDS.items())}


def check_bed(bed: str) -> str:
    """Return a bed's name, or raise EntrowatchError.

    It is one level of a topic, so it may hold no separator or wildcard.
    """
    bad = [c for c in bed if c in "/+#" or not c.isprintable()]
    if bad:
        raise EntrowatchError(f"The bed name {bed!r} holds {bad[0]!r}, which MQTT topics reserve. Try bed-1.")
    if not bed.strip() or len(bed) > 64:
        raise EntrowatchError(f"A bed name needs 1 to 64 characters, not {bed!r}.")
    return bed


def topic(bed: str, leaf: str) -> str:
    return f"{ROOT}/{bed}/{leaf}"


def leaf_of(message: Message) -> str:
    leaf = _LEAVES[type(message)]
    return f"{leaf}/{message.id}" if isinstance(message, History | StoredEeg) else leaf


def decode(name: str, payload: bytes) -> tuple[str, Any] | None:
    """Return the bed and the message, or None for one that is malformed, oversized or on an unknown topic."""
    bed, _, rest = name.removeprefix(f"{ROOT}/").partition("/")
    leaf = rest.partition("/")[0]
    if leaf not in KINDS or len(payload) > (MAX_COMMAND_BYTES if leaf in INBOUND else MAX_BYTES):
        return None
    try:
        return check_bed(bed), _DECODERS[leaf](payload)
    except (ValueError, RecursionError):
        return None
