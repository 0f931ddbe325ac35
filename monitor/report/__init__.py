"""The `report` command: a page on one person, from one or several recordings.

The entry point is `report`. Of `monitor`, it may import `output`.
"""

from pathlib import Path

from ...stream.settings import Settings
from ...stream.source.hints import Hints

__all__ = ["report"]


def report(
    paths: list[Path],
    out: Path,
    settings: Settings,
    hints: Hints,
    hypnogram: Path | None = None,
    timezone: str | None = None,
    *,
    first: str | None = None,
    last: str | None = None,
    table: Path | None = None,
    auto_stages: bool = False,
    show: tuple[str, ...] = (),
    full: bool = True,
    changes: Path | None = None,
    split: str | None = None,
    baseline_days: str | None = None,
    length: str | None = None,
    handover: bool = False,
) -> None:
    """Write the page. Each path is a visit: an EEG file, or a recording folder with its stored readings."""
    given = dict(locals())
    from .compose import ReportRequest, compose

    compose(ReportRequest(**given))
