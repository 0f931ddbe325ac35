"""The settings that belong to the commands rather than to the analysis."""

from dataclasses import dataclass

from ...stream.errors import EntrowatchError
from ...stream.setting_fields import check, option


@dataclass(frozen=True)
class BedName:
    bed: str | None = option(None, "bed", "The bed's name in topics.", str, metavar="ID")

    def __post_init__(self) -> None:
        from ...stream.mqtt.topics import check_bed

        check(self)
        if self.bed is not None:
            check_bed(self.bed)

    @property
    def name(self) -> str:
        return self.bed or "bed-1"


@dataclass(frozen=True)
class Lifetime:
    duration_s: float | None = option(
        None, "duration", "Stop after this long, by the clock.", low=0.01, high=1e8, metavar="SECONDS"
    )

    def __post_init__(self) -> None:
        check(self)


@dataclass(frozen=True)
class Display:
    headless: bool = option(False, "headless", "A table in the terminal, not a window.", bool)
    screenshot: str | None = option(None, "screenshot", "Save the window at exit.", str, metavar="PNG")

    def __post_init__(self) -> None:
        check(self)


@dataclass(frozen=True)
class Network:
    lan: bool = option(False, "lan", "Let LSL discovery leave this machine.", bool)

    def __post_init__(self) -> None:
        check(self)


@dataclass(frozen=True)
class Pace:
    speed: str = option("1", "speed", "Times real time, or max.", str, metavar="X")
    loop: bool = option(False, "loop", "Start the file again at its end.", bool)

    def __post_init__(self) -> None:
        check(self)
        if self.speed.lower() != "max" and not 0.01 <= self.factor <= 1e6:
            raise EntrowatchError(f"--speed must be a number from 0.01 to a million, or max, not {self.speed!r}.")

    @property
    def factor(self) -> float:
        try:
            return float("inf" if self.speed.lower() == "max" else self.speed)
        except ValueError:
            return 0.0


@dataclass(frozen=True)
class Device:
    address: str | None = option(None, "address", "The headset's serial port, MAC address or serial number.", str)

    def __post_init__(self) -> None:
        check(self)


@dataclass(frozen=True)
class Outputs:
    record: str | None = option(None, "record", "Record the EEG and readings to this folder.", str, metavar="DIR")
    keep_days: float | None = option(
        None,
        "keep-days",
        "Delete what was recorded longer ago than this.",
        low=0.001,
        high=1e5,
        metavar="DAYS",
    )
    home_assistant: bool = option(False, "home-assistant", "Announce sensors to Home Assistant.", bool)
    lsl_out: bool = option(False, "lsl-out", "Offer the readings as an LSL stream, open to the network.", bool)

    def __post_init__(self) -> None:
        check(self)
        if self.record == "":
            raise EntrowatchError("--record needs a folder.")
        if self.keep_days and not self.record:
            raise EntrowatchError("--keep-days needs --record, the folder to keep them in.")


@dataclass(frozen=True)
class Workers:
    jobs: int | None = option(None, "jobs", "Files at a time. Default: one for each core.", int, low=1, high=1024)
    scheduler: str | None = option(None, "scheduler", "Run on this Dask cluster.", str, metavar="ADDRESS")

    def __post_init__(self) -> None:
        check(self)


@dataclass(frozen=True)
class Web:
    address: str | None = option(None, "web", "Serve a page for a phone there.", str, metavar="HOST:PORT")
    password_file: str | None = option(
        None,
        "web-password-file",
        "A file with the page's password. Default: $ENTROWATCH_WEB_PASSWORD, or the broker's.",
        str,
        metavar="FILE",
    )
    certificate: str | None = option(None, "web-cert", "A certificate, for HTTPS.", str, metavar="PEM")
    key: str | None = option(None, "web-key", "Its private key, if in a separate file.", str, metavar="PEM")
    names: tuple[str, ...] = option((), "web-names", "Other host names that the page is reached by.", tuple)

    def __post_init__(self) -> None:
        check(self)
        if not self.address and (self.password_file or self.certificate or self.key or self.names):
            raise EntrowatchError("The page's settings need --web, the address to serve it on.")


@dataclass(frozen=True)
class Notify:
    file: str | None = option(
        None,
        "notify-file",
        "A file of Apprise URLs to send notices to. Default: $ENTROWATCH_NOTIFY.",
        str,
        metavar="FILE",
    )
    after_s: float = option(
        600.0, "notify-after", "Tell of a trouble that lasts this long.", low=0, high=86400, metavar="SECONDS"
    )

    def __post_init__(self) -> None:
        check(self)
