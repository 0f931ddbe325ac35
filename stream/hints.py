"""What the user says about a source that doesn't describe itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hints:
    channels: tuple[str, ...] = ()
    fs: float | None = None
    unit: str | None = None
    stream: str | None = None
    headset: str | None = None
