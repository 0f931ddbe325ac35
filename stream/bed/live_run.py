"""One run: a stretch of one person's EEG on one clock, with the same channels and rate throughout."""

import time
from collections.abc import Callable

from ..arrays import Samples
from ..messages import Config, Message
from ..pipeline import Pipeline
from ..settings import Settings
from ..source import SourceInfo
from ..version import VERSION
from .waveforms import Waveforms


class LiveRun:
    """Raises EntrowatchError if the source can't be analysed with these settings."""

    def __init__(
        self,
        name: str,
        info: SourceInfo,
        settings: Settings,
        publish: Callable[[Message], None],
        can_analyse: Callable[[], bool],
    ) -> None:
        self._waveforms = Waveforms(run=name, fs=info.fs, rate=settings.resample_hz or info.fs, publish=publish)
        self.pipeline = Pipeline(
            info, settings, run=name, started=time.time(), on_cleaned=self._waveforms.detrended, ready=can_analyse
        )
        self.config = Config(
            run=name,
            version=VERSION,
            source=info.name,
            origin=info.origin,
            fs=info.fs,
            channels=info.channels,
            delay_s=settings.delay_s,
            settings={},
        )
        """The bed fills in its settings, which include the alarms' limits."""

    @property
    def seconds(self) -> float:
        """The newest sample's position."""
        return self.pipeline.position / self.config.fs

    def can_go_on_with(self, info: SourceInfo) -> bool:
        return _layout(info) == _layout(self.pipeline.info)

    def best_time_at(self, seconds: float) -> float:
        """A position's Unix time, or the present until that is known."""
        return self.pipeline.time_at(seconds) or time.time()

    def send_waveforms(self, samples: list[Samples], after_reading: bool, last: bool = False) -> None:
        for piece in samples:
            self._waveforms.raw(piece)
        self._waveforms.send(after_reading, last)


def _layout(info: SourceInfo) -> tuple[object, ...]:
    return info.fs, info.channels, info.origin, info.exact
