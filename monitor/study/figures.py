"""The study page's figures."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from sklearn.metrics import roc_curve

from ..output.headmap import colour_limits, head_map
from ..output.page import COLOURS, DIVERGING, GREY
from .correction import ResultRow
from .findings import title
from .people import Feature, People, mean_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAPS_IN_A_ROW = 4
_LEAST_REACH = {"hedges_g": 1.0, "cohen_dz": 1.0, "r": 0.6}  # These keep a weak effect from having strong colours.


def short(label: str) -> str:
    """Cut a user's label to what a figure has room for."""
    return label if len(label) <= 24 else f"{label[:23]}…"


def maps(figure: "Figure", rows: Mapping[str, Sequence[ResultRow]], value: str, p: str, label: str) -> None:
    """Draw a head for each set of rows, on one scale about zero, with rings where `p` is under 0.05."""
    levels = {name: {row["channel"]: row.get(value, math.nan) for row in own} for name, own in rows.items()}
    reach = max(colour_limits(*levels.values(), symmetric=True)[1], _LEAST_REACH[value])
    limits = -reach, reach
    columns = min(len(rows), MAPS_IN_A_ROW)
    axes = figure.subplots(math.ceil(len(rows) / columns), columns, squeeze=False).ravel()
    scales = [
        head_map(one, levels[name], limits, DIVERGING, name, [r["channel"] for r in own if r[p] < 0.05])
        for one, (name, own) in zip(axes, rows.items(), strict=False)
    ]
    for spare in axes[len(rows) :]:
        spare.set_axis_off()
    figure.colorbar(scales[0], ax=list(axes), label=label, shrink=0.8, aspect=25)


def curves(
    figure: "Figure",
    people: People,
    pair: Sequence[str],
    steps: Mapping[int, Feature],
    labels: tuple[str, str],
) -> None:
    """Draw each group's mean over scales or lags, with its 95% interval."""
    axes = figure.subplots()
    x = people.x[:, [people.features.index(feature) for feature in steps.values()]]
    lines = []
    for name, colour in zip(pair, COLOURS[1::-1], strict=True):
        own = x[people.groups == name]
        mean = mean_of(own)
        n = np.maximum(np.isfinite(own).sum(axis=0), 2)
        reach = stats.t.ppf(0.975, n - 1) * np.sqrt(mean_of((own - mean) ** 2) / (n - 1))
        axes.fill_between(list(steps), mean - reach, mean + reach, color=colour, alpha=0.18, linewidth=0)
        lines += axes.plot(list(steps), mean, "o-", color=colour, markersize=3)
    axes.legend(lines, [short(name) for name in pair])
    axes.set(xlabel=labels[0], ylabel=labels[1], xticks=list(steps))


def separation(figure: "Figure", people: People, pair: Sequence[str], row: ResultRow) -> None:
    """Draw everybody's value of one feature with the threshold, and its ROC curve."""
    feature = row["measure"], row["channel"]
    x = people.x[:, people.features.index(feature)]
    known = np.isfinite(x)
    dots, roc = figure.subplots(1, 2)
    for place, (name, colour) in enumerate(zip(pair, COLOURS[1::-1], strict=True)):
        own = x[known & (people.groups == name)]
        jitter = np.random.default_rng(0).uniform(-0.18, 0.18, len(own))
        dots.scatter(place + jitter, own, s=14, color=colour, alpha=0.8, linewidths=0)
    dots.axhline(row["threshold"], color=GREY, linestyle="--", linewidth=0.9)
    dots.set_xticks([0, 1], [short(name) for name in pair])
    dots.set(xlim=(-0.6, 1.6), ylabel=short(title(feature).replace("mean of the leads", "mean")))
    sign = 1 if row["direction"] == "higher" else -1
    false, true, _ = roc_curve(people.groups[known] == pair[0], sign * x[known])
    roc.plot([0, 1], [0, 1], color=GREY, linewidth=0.6)
    roc.plot(false, true, color="black")
    roc.plot(1 - row["specificity"], row["sensitivity"], "o", color=COLOURS[2])
    roc.set(xlabel="1 − specificity", ylabel="Sensitivity", aspect="equal")


def pairs(figure: "Figure", people: People, pair: Sequence[str], row: ResultRow) -> None:
    """Draw each person's value in the two conditions."""
    feature = row["measure"], row["channel"]
    k = people.features.index(feature)
    axes = figure.subplots()
    axes.plot([people.x_first[:, k], people.x_first[:, k] - people.x[:, k]], "o-", color=GREY, alpha=0.6, markersize=3)
    axes.plot([row["mean_a"], row["mean_b"]], "o-", color=COLOURS[0], linewidth=2.2)
    axes.set_xticks([0, 1], [short(name) for name in pair])
    axes.set(xlim=(-0.4, 1.4), ylabel=short(title(feature).replace("mean of the leads", "mean")))


def ranking(figure: "Figure", rows: Sequence[ResultRow], fitted: str, chance: float, label: str) -> None:
    """Draw each lead's performance in sample and held out."""
    axes = figure.subplots()
    places = np.arange(len(rows))
    inside, held_out = ([row.get(column, math.nan) for row in rows] for column in (fitted, f"cv_{fitted}"))
    axes.vlines(places, held_out, inside, color=GREY, linewidth=0.6)
    axes.plot(places, inside, "o", color=GREY, markerfacecolor="white", label="In sample")
    axes.plot(places, held_out, "o", color=COLOURS[0], label="Cross-validated")
    axes.axhline(chance, color=GREY, linestyle="--", linewidth=0.9)
    names = [short(row["channel"]) for row in rows]
    axes.set_xticks(places, names, rotation=90 if sum(map(len, names)) > 60 else 0)
    axes.set(ylabel=label)
    figure.legend(loc="outside upper right", ncols=2)


def scatter(figure: "Figure", people: People, pair: Sequence[str], row: ResultRow, score: str, change: bool) -> None:
    """Draw a feature against the score, or the change of one against that of the other. A dot is a person."""
    axes = figure.subplots()
    feature = (row["measure"], row["channel"])
    x = (people.x_change if change else people.x)[:, people.features.index(feature)]
    y, lead = (people.score_change, "Change in ") if change else (people.score, "")
    parts = [people.groups == name for name in pair] or [np.ones(len(x), bool)]
    dots = [
        axes.scatter(x[own], y[own], s=16, color=colour, alpha=0.8, linewidths=0)
        for own, colour in zip(parts, COLOURS[1::-1], strict=False)
    ]
    if pair:
        figure.legend(dots, [short(name) for name in pair], loc="outside upper right", ncols=2)
    axes.set(xlabel=lead + title(feature)[:60], ylabel=lead + short(score))
