"""A cohort's statistics.

The entry points are `study` and, from Python, `from_python.study`. Of `monitor`, it may import `offline` and `output`.
"""

from pathlib import Path

from ...stream.settings import Settings
from ...stream.source.hints import Hints

__all__ = ["study"]


def study(
    table: Path,
    out: Path,
    protocol: str | None,
    group: str | None,
    compare: tuple[str, str] | None,
    score: str | None,
    covariates: tuple[str, ...],
    settings: Settings,
    hints: Hints,
    jobs: int | None,
    scheduler: str | None,
    within: str | None = None,
    task: str | None = None,
) -> int:
    """Write the tables and the page into the folder `out`. The exit code is 1 if a file failed."""
    from ..offline.analysis import Recipe
    from .cohort import read_cohort
    from .run import run_study

    cohort = read_cohort(table, group, compare, score, covariates, within, task)
    return run_study(cohort, out, Recipe(settings, hints, protocol), jobs, scheduler)
