"""A cohort's statistics."""

from pathlib import Path

from ...stream.hints import Hints
from ...stream.settings import Settings

__all__ = ["study"]


def study(
    table: Path,
    out: Path,
    protocol: str,
    group: str | None,
    compare: tuple[str, str] | None,
    score: str | None,
    covariates: tuple[str, ...],
    settings: Settings,
    hints: Hints,
    jobs: int | None,
    scheduler: str | None,
) -> int:
    """Write the tables and the page into the folder `out`. The exit code is 1 if a file failed."""
    from ..job import Recipe
    from .cohort import read_cohort
    from .run import run_study

    cohort = read_cohort(table, group, compare, score, covariates)
    return run_study(cohort, out, Recipe(settings, hints, protocol), jobs, scheduler)
