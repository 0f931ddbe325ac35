"""What the user says about a source that doesn't describe itself. `settings.py` is about the analysis."""

from dataclasses import dataclass

from ..setting_fields import check, option


@dataclass(frozen=True)
class Hints:
    channels: tuple[str, ...] = option((), "channels", "Channels to use, such as O1,O2. Default: all EEG.", tuple)
    fs: float | None = option(
        None, "fs", "Sampling rate, for a source that doesn't state it.", low=1, high=1e6, metavar="HZ"
    )
    unit: str | None = option(
        None, "unit", "uV, mV, V, µV a count, or a device such as mindwave, for a source that doesn't state it.", str
    )
    stream: str | None = option(
        None, "stream", "The stream to take, on LSL or in an XDF file, by name or id.", str, metavar="NAME"
    )
    headset: str | None = option(None, "headset", "A BrainFlow headset, such as muse-2.", str, metavar="BOARD")
    markers: str | None = option(
        None, "markers", "The LSL marker stream to take, by name or source id.", str, metavar="NAME"
    )

    def __post_init__(self) -> None:
        check(self)
