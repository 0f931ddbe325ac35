"""The page that the report's sections write to, and the wording and figure parts that they share."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from ...stream.days.usual import Usual
from ...stream.measures.table import declared
from ..output.console import short
from ..output.headmap import colour_limits, head_map, placed
from ..output.page import UNDEFINED, Page, number
from .clock import Clock
from .intervals import Estimate
from .recording import Recording
from .series import Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

ALL_LEADS = "Mean of leads"
FEW_LEADS = 4
_SIDE_BY_SIDE = 3
INTERVALS = "The 95% intervals allow for overlapping, correlated windows."


class Sheet:
    def __init__(self, page: Page, clock: Clock) -> None:
        self.page = page
        self.clock = clock
        self.omissions: list[str] = []
        self._visit = ""

    @contextmanager
    def visit(self, label: str, name: str) -> Iterator[None]:
        """Start a visit's section. Headings and omissions within the block belong to that visit."""
        self.page.section(f"{label}: {name}", new_page=True)
        self._visit = f"{label}: "
        yield
        self._visit = ""

    def heading(self, title: str) -> None:
        (self.page.subsection if self._visit else self.page.section)(title)

    def leave_out(self, what: str, why: str) -> None:
        self.omissions.append(f"{self._visit}{what}, because {why}.")

    def when(self, recording: Recording, time: float) -> str:
        if recording.dated:
            return self.clock.moment(time)
        minutes, seconds = divmod(max(round(time - recording.series.start), 0), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def label_of(measure: str) -> str:
    row = declared(measure)
    return f"{row.label} ({row.unit})" if row.unit else row.label


def decimals_of(measure: str) -> int:
    """Return one decimal more than a screen shows, since a mean is steadier than a reading."""
    return declared(measure).decimals + 1


def in_groups(measures: Sequence[str]) -> list[list[str]]:
    """Split measures evenly into groups that fit side by side on the page."""
    size = math.ceil(len(measures) / math.ceil(len(measures) / _SIDE_BY_SIDE)) if measures else 1
    return [list(measures[first : first + size]) for first in range(0, len(measures), size)]


def lead_groups(series: Series) -> dict[str, list[str]]:
    """Return the leads of each line or row, by label: each lead alone if there are few, and otherwise their mean."""
    reliable_leads = series.reliable_leads()
    return (
        {lead: [lead] for lead in reliable_leads} if len(reliable_leads) <= FEW_LEADS else {ALL_LEADS: reliable_leads}
    )


def with_interval(estimate: Estimate, measure: str, signed: bool = False) -> str:
    """Format an estimate with its interval, as in `+0.120 (0.050 to 0.190)`."""
    value = estimate.value
    margin = estimate.margin
    decimals = decimals_of(measure)
    if not math.isfinite(value):
        return UNDEFINED
    lowest, highest = declared(measure).low, declared(measure).high
    lowest = -highest if signed else lowest
    interval = f" ({number(max(value - margin, lowest), decimals)} to {number(min(value + margin, highest), decimals)})"
    return number(value, decimals, signed) + interval * math.isfinite(margin)


def with_range(found: Usual, measure: str) -> str:
    """Format a value with its usual range, as in `0.512 ▼ (0.610 to 0.790)`."""
    decimals = decimals_of(measure)
    if not found.side:
        return number(found.value, decimals)
    arrow = {"below": " ▼", "above": " ▲"}.get(found.side, "")
    return f"{number(found.value, decimals)}{arrow} ({number(found.low, decimals)} to {number(found.high, decimals)})"


def listed(names: Sequence[str], most: int = 10) -> str:
    names = [*names[:most], f"{len(names) - most} more"] if len(names) > most + 1 else list(names)
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def counted(n: int, noun: str) -> str:
    return f"1 {noun}" if n == 1 else f"{n} {noun}s"


def mappable(values: Mapping[str, float]) -> bool:
    """Tell whether a map would show more than the table does."""
    return sum(math.isfinite(values[lead]) for lead in placed(values)) >= 2


def scaled_map(axes: "Axes", values: Mapping[str, float], title: str, unit: str = "", **how: Any) -> None:
    """Draw a head map with a colour bar of its own below it."""
    how.setdefault("limits", colour_limits(values))
    scale = head_map(axes, values, title=title, **how)
    bar = axes.figure.colorbar(
        scale, cax=axes.inset_axes((0.15, -0.03, 0.7, 0.045)), orientation="horizontal", label=unit
    )
    bar.ax.locator_params(nbins=4)


def legend(figure: "Figure", entries: Mapping[str, Any]) -> None:
    labels = [short(label, 28) for label in entries]
    figure.legend(list(entries.values()), labels, loc="outside upper center", ncols=min(len(labels), 6))
