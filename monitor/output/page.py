"""One self-contained HTML page of text, tables and figures, made to be printed. All text stays text."""

import base64
import io
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ...stream.version import VERSION
from .atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart in every common kind of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#6b7280"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"
BLUE_TO_RED = "RdYlBu_r"
UNDEFINED = "–"
WIDTH_IN = 7.2

_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
_NUMERIC = re.compile(
    rf"[<>≤≥]? ?[-+−]?\.?\d[-+−\d.,e%()\[\] ±]*(to [-+−\d.)\]]+)?((s|min|h|d|Hz)( \d+ \w+)?|of \d+)?"
    f"|{UNDEFINED}|"
)
_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",  # The browser sets the text, so that every script has its letters.
    "svg.hashsalt": "entrowatch",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": "#e5e7eb",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "image.cmap": SEQUENTIAL,
}


def number(value: float | None, decimals: int = 3, signed: bool = False) -> str:
    """Format a number for a table or a sentence, with a true minus sign, and a dash if it is undefined."""
    if value is None or not math.isfinite(value):
        return UNDEFINED
    sign = "+" if signed else ""
    return f"{value:{sign}z.{decimals}f}".replace("-", "−")


class Page:
    """A page under construction. Each call adds to its end.

    >>> page = Page("Report", "night.edf")
    >>> page.section("Trend")
    >>> with page.figure("SampEn at O1.") as figure:
    ...     _ = figure.subplots().plot([1.2, 1.4, 1.3])
    >>> page.table(["Lead", "SampEn"], [["O1", 1.3]])
    >>> "1.300" in page.html()
    True
    """

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._blocks: list[dict[str, Any]] = []

    def section(self, title: str, new_page: bool = False) -> None:
        """Add a heading, which the list of contents links to."""
        self._add("section", text=title, new_page=new_page, anchor=f"s{len(self._blocks)}")

    def subsection(self, title: str) -> None:
        self._add("subsection", text=title)

    def paragraph(self, text: str) -> None:
        self._add("paragraph", text=text)

    def lead(self, text: str) -> None:
        """Add the sentence that the page is about, in large type."""
        self._add("lead", text=text)

    def note(self, text: str) -> None:
        """Add a paragraph that stands out, such as a caution, or what was left out and why."""
        self._add("note", text=text)

    def bullets(self, items: Iterable[str]) -> None:
        lines = list(items)
        if lines:
            self._add("bullets", lines=lines)

    def facts(self, facts: Iterable[tuple[str, Any]]) -> None:
        """Add labelled values, such as parameters, in a compact grid."""
        self._add("facts", facts=[(label, _cell(value)) for label, value in facts])

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "") -> None:
        """Add a table. A float gets three decimals, None and NaN a dash, and numeric columns are right-aligned."""
        cells = [[_cell(value) for value in row] for row in rows]
        numeric = [k > 0 and all(_NUMERIC.fullmatch(row[k]) for row in cells) for k in range(len(columns))]
        self._add("table", columns=columns, rows=cells, numeric=numeric, caption=caption)

    @contextmanager
    def figure(
        self, caption: str, height_in: float = 2.8, width_in: float = WIDTH_IN, only: Literal["", "wide", "narrow"] = ""
    ) -> Iterator["Figure"]:
        """Yield a figure to draw on. Inside the block the page's style applies, and `$` is only a dollar sign.

        It is kept as vectors, so give `rasterized=True` to anything with many thousands of parts.
        With `only`, it is shown on a wide page or on a phone, and not on both.
        """
        from matplotlib import rcsetup, style
        from matplotlib.figure import Figure

        with (
            style.context(["default", _STYLE | {"axes.prop_cycle": rcsetup.cycler(color=COLOURS)}]),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            warnings.filterwarnings("ignore", "constrained_layout not applied")
            figure = Figure(figsize=(width_in, height_in), layout="constrained")
            yield figure
            _plain_log_ticks(figure)
            drawn = io.StringIO()
            figure.savefig(drawn, format="svg", dpi=200, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
        svg = _UNPRINTABLE.sub(" ", drawn.getvalue())
        data = base64.b64encode(svg[svg.index("<svg") :].encode()).decode()
        self._add("figure", caption=caption, only=only, data=data, percent=round(100 * min(1, width_in / WIDTH_IN)))

    def html(self) -> str:
        from jinja2 import Environment, FileSystemLoader, StrictUndefined

        templates = Environment(
            loader=FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        text = templates.get_template("page.html").render(
            title=self._title, subtitle=self._subtitle, blocks=self._blocks, version=VERSION
        )
        return _UNPRINTABLE.sub(" ", text)

    def write(self, path: Path) -> None:
        """Write the page atomically, readable by its owner only."""
        with atomic_write(path) as file:
            file.write(self.html())

    def _add(self, kind: str, **parts: Any) -> None:
        self._blocks.append({"kind": kind, **parts})


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, Real) and not isinstance(value, Integral)):
        return number(None if value is None else float(value))
    return str(value)


def _plain_log_ticks(figure: "Figure") -> None:
    """Label logarithmic axes in plain text. Matplotlib would use mathtext, which is switched off."""
    from matplotlib.ticker import LogFormatter, LogFormatterMathtext, StrMethodFormatter

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(LogFormatter())
