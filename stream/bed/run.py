"""One run: a stretch of one person's EEG on one clock, with the same channels and rate throughout."""

from collections.abc import Callable

from msgspec.structs import replace

from ..messages import Config
from ..pipeline import Output, Pipeline
from ..settings import Settings
from ..source import Chunk, SourceInfo
from ..source.units import UnitCheck
from ..version import VERSION
from .fitting import Fitting
from .limits import Limits
from .waveforms import Waveforms


class Run:
    """A run's Pipeline, waveforms and config. Creating one raises EntrowatchError if the source can't be analysed."""

    def __init__(
        self, name: str, info: SourceInfo, settings: Settings, started: float, can_analyse: Callable[[], bool]
    ) -> None:
        self.waveforms = Waveforms(run=name, fs=info.fs, rate=settings.resample_hz or info.fs)
        self.fitting = Fitting(info.fs, info.channels)
        self.pipeline = Pipeline(
            info,
            settings,
            run=name,
            started=started,
            on_cleaned=self.waveforms.add_detrended,
            ready=can_analyse,
            skip_slow=True,
        )
        self.config = Config(
            run=name,
            version=VERSION,
            source=info.name,
            origin=info.origin,
            fs=info.fs,
            channels=info.channels,
            delay_s=settings.delay_s,
            settings=settings.stored(),
        )
        self._started = started
        self._with_limits: tuple[Limits, Config] | None = None
        self.use_source(info)

    @property
    def seconds(self) -> float:
        """The newest sample's position."""
        return self.pipeline.position / self.config.fs

    def config_with(self, limits: Limits) -> Config:
        """Return the config as it is published and stored, with the limits among its settings."""
        if not self._with_limits or self._with_limits[0] is not limits:
            self._with_limits = (limits, replace(self.config, settings=self.config.settings | limits.values))
        return self._with_limits[1]

    def can_go_on_with(self, info: SourceInfo) -> bool:
        return layout_of(info) == layout_of(self.info)

    def use_source(self, info: SourceInfo) -> None:
        self.info = info
        self._unit_check = UnitCheck(info.fs) if info.unit_guessed else None

    def push(self, chunk: Chunk) -> list[Output]:
        if self._unit_check and len(chunk.stamps):
            self._unit_check.add(chunk.samples)
        return self.pipeline.push(chunk)

    def time_at(self, seconds: float) -> float:
        """Return a position's Unix time. Until that is known, count from the run's start."""
        time = self.pipeline.time_at(seconds)
        return self._started + seconds if time is None else time

    def alarms(self) -> dict[str, str]:
        """Return the texts of the alarms for a wrong rate and a doubtful unit, by id.

        One that is not raised is empty.
        """
        texts = {"wrong-rate": "", "unit": ""}
        if self.pipeline.wrong_rate_hz:
            texts["wrong-rate"] = (
                f"The source states {self.info.fs:g} Hz but sends about {self.pipeline.wrong_rate_hz:.0f} samples a"
                " second, so there are no values. Check the link. If that is its rate, give it with --fs"
            )
        if self._unit_check and self._unit_check.doubt:
            texts["unit"] = f"The unit, {self.info.unit}, is a guess. {self._unit_check.doubt}"
        return texts


def layout_of(info: SourceInfo) -> tuple[object, ...]:
    return info.fs, info.channels, info.origin, info.exact, info.others
