"""A value for each lead, drawn on a head seen from above with the nose up."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...stream.source.channels import numbered_by_bank
from .page import GREY, SEQUENTIAL
from .positions import SCALP, covers_the_head, position

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

_MOST_NAMES = 24


def placed(names: Iterable[str]) -> list[str]:
    """Return the leads that a map can show."""
    names = list(names)
    return [] if numbered_by_bank(names) else [name for name in names if position(name)]


def colour_limits(*maps: Mapping[str, float], symmetric: bool = False) -> tuple[float, float]:
    """Return one colour scale for all these maps, centred on zero if `symmetric`."""
    found = [values[name] for values in maps for name in placed(values) if math.isfinite(values[name])]
    low = min(found, default=0.0)
    high = max(found, default=1.0)
    if symmetric:
        high = max(-low, high)
        low = -high
    margin = 0.0 if high > low else 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def head_map(
    axes: "Axes",
    values: Mapping[str, float],
    limits: tuple[float, float] | None = None,
    cmap: str = SEQUENTIAL,
    title: str = "",
    marked: Iterable[str] = (),
    names: bool = True,
) -> "ScalarMappable":
    """Draw the map, and return what `figure.colorbar` needs.

    Enough electrodes, spread over the head, give an interpolated surface. Fewer are drawn as discs, since
    nothing is known of the scalp between them. A lead whose value is NaN is a cross, a `marked` one is
    ringed, and one with no known position is skipped.
    """
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    scale = ScalarMappable(Normalize(*(limits or colour_limits(values))), cmap)
    leads = placed(values)
    ringed = set(marked)
    points = np.array([position(name) for name in leads]).reshape(-1, 2)
    levels = np.array([values[name] for name in leads], dtype=float)
    known = np.isfinite(levels)
    on_surface = known & (np.hypot(*points.T) < SCALP)
    surface = covers_the_head(tuple(map(tuple, points[known])))
    on_surface &= surface
    if surface:
        _surface(axes, points[on_surface], levels[on_surface], scale)
        axes.scatter(*points[on_surface].T, s=3, color="black", linewidths=0, zorder=4)
    _discs(axes, points[known & ~on_surface], levels[known & ~on_surface], scale, 0.07 if surface else 0.15)
    _outline(axes)
    axes.scatter(*points[~known].T, s=22, marker="x", color="black", linewidths=1, zorder=4)
    rings = points[[name in ringed for name in leads]]
    axes.scatter(*rings.T, s=36, facecolors="white", edgecolors="black", linewidths=1.2, zorder=5)
    if names and 0 < len(leads) <= _MOST_NAMES:
        dark = on_surface & (scale.to_rgba(levels)[:, :3] @ (0.3, 0.59, 0.11) < 0.45)
        for name, (x, y), white in zip(leads, points, dark, strict=True):
            outer = math.hypot(x, y) > 0.95  # Its name would lie across the outline.
            axes.text(
                x + math.copysign(0.1, x) * outer * (abs(x) > 0.5),
                y - (0.19 if outer or not surface else 0.07),
                name[:12],
                ha="center",
                va="top",
                fontsize=6 if surface else 7,
                color="white" if white and not outer else "black",
                zorder=6,
            )
    axes.set(xlim=(-1.3, 1.3), ylim=(-1.25, 1.2), aspect="equal", title=title)
    axes.set_axis_off()
    return scale


def _surface(axes: "Axes", points: np.ndarray, levels: np.ndarray, scale: "ScalarMappable") -> None:
    from mne.viz import plot_topomap

    distinct, which = np.unique(points, axis=0, return_inverse=True)  # T3 and T7 are one place.
    means = np.bincount(which.ravel(), levels) / np.bincount(which.ravel())
    plot_topomap(
        means,
        distinct,
        axes=axes,
        sphere=(0, 0, 0, 1),
        extrapolate="head",
        sensors=False,
        contours=0,
        res=96,
        cmap=scale.get_cmap(),
        vlim=scale.get_clim(),
        show=False,
    )
    for line in list(axes.lines):  # Remove MNE's outline, since `_outline` draws the same one on every map.
        line.remove()


def _discs(axes: "Axes", points: np.ndarray, levels: np.ndarray, scale: "ScalarMappable", most: float) -> None:
    from matplotlib.patches import Circle

    apart = np.linalg.norm(points[:, None] - points, axis=2)
    radius = float(np.clip(apart[apart > 0].min(initial=1) / 2, 0.06, most))
    for (x, y), colour in zip(points, scale.to_rgba(levels), strict=True):
        axes.add_patch(Circle((x, y), radius, facecolor=colour, edgecolor="black", linewidth=0.5, zorder=3))


def _outline(axes: "Axes") -> None:
    turn = np.linspace(0, 2 * np.pi, 121)
    half = np.linspace(-np.pi / 2, np.pi / 2, 21)
    lines = [(np.cos(turn), np.sin(turn)), ([-0.14, 0, 0.14], [0.99, 1.15, 0.99])]
    lines += [(side * (0.985 + 0.1 * np.cos(half)), 0.18 * np.sin(half)) for side in (-1, 1)]
    for x, y in lines:
        axes.plot(x, y, color=GREY, linewidth=0.9, zorder=2)
