"""A front's figures."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import first_judged
from raysopt.analysis.figures.canvas import COLOURS, GREY, Canvas, name_rows, short, styled
from raysopt.analysis.figures.intervals import error_bars
from raysopt.analysis.figures.scales import fit
from raysopt.analysis.figures.verdicts import LOOKS
from raysopt.analysis.judged import Judged
from raysopt.analysis.results import Results
from raysopt.analysis.tables import plain
from raysopt.kinds.pareto import tables

__all__ = ["front", "front_variables"]

MOST_VARIABLES = 12
_MARKS: dict[str, dict[str, Any]] = {
    "knee": {"color": "black", "marker": "o", "markersize": 12, "fillstyle": "none"},
    "baseline": {"color": COLOURS[3], "marker": "D", "markersize": 7},
}


@styled
def front(results: Results, *, problem: str | None = None) -> Figure:
    """The front in each pair of objectives, with 95% intervals, the knee and the baseline.

    Args:
        results: Those of a job of kind pareto.
        problem: Its label, if the folder holds several.

    Example::

        figures.front(ro.load("results/beam")).savefig("front.pdf")
    """
    judged = first_judged(results, "pareto", problem, None)
    mean, low, high = tables.as_array(judged, judged.having("front", "baseline"))
    names, marks = _axis_names(judged), _marks(judged, with_baseline=True)
    pairs = list(combinations(range(len(names)), 2))
    canvas = Canvas([""] * len(pairs), "")
    for ax, (i, j) in zip(canvas.axes, pairs, strict=True):
        ax.set(xlabel=names[i], ylabel=names[j])
        # Intervals from a few replications must not squeeze the front.
        room = (np.nanmax(mean, 0) - np.nanmin(mean, 0)) / 4
        ends = np.clip([low, high], np.nanmin(mean, 0) - room, np.nanmax(mean, 0) + room)
        fit(ax, "x", [mean[:, i]], [ends[..., i]], log=False)
        fit(ax, "y", [mean[:, j]], [ends[..., j]], log=False)
        error_bars(ax, "x", mean[:, j], low[:, i], high[:, i], f"{GREY}70")
        error_bars(ax, "y", mean[:, i], low[:, j], high[:, j], f"{GREY}70")
        _draw(canvas, ax, mean[:, i], mean[:, j], marks)
    return canvas.finish(height=3.4 if len(pairs) == 1 else 2.4, wide=True)


@styled
def front_variables(results: Results, *, problem: str | None = None) -> Figure:
    """How each variable changes along the front. Of many, the twelve that change most steadily.

    Args:
        results: Those of a job of kind pareto.
        problem: Its label, if the folder holds several.

    Example::

        figures.front_variables(ro.load("results/beam")).savefig("variables.pdf")
    """
    judged = first_judged(results, "pareto", problem, None)
    points, marks = judged.having("front"), _marks(judged, with_baseline=False)
    along, xs = tables.as_array(judged, points)[0][:, 0], np.array([p["x"] for p in points])
    ranks = pd.DataFrame(xs).rank().to_numpy() - (len(xs) + 1) / 2
    trends = np.abs(np.arange(len(xs)) @ ranks)
    shown = np.sort(np.argsort(-trends, kind="stable")[:MOST_VARIABLES])
    variables = judged.problem["space"]["variables"]
    canvas = Canvas([variables[i]["name"] for i in shown], _axis_names(judged)[0])
    for ax, i in zip(canvas.axes, shown, strict=True):
        variable = variables[i]
        fit(ax, "x", [along], log=False)
        if "options" in variable:
            name_rows(ax, [short(plain(option), 20) for option in variable["options"]])
        else:  # within its bounds, so that a variable that hardly moves looks so
            bounds = np.array([variable.get(end, np.nan) for end in ("lower", "upper")], float)
            is_log, is_whole = bool(variable.get("log")), variable["type"] == "integer"
            fit(ax, "y", [xs[:, i], bounds], log=is_log, whole=is_whole)
        _draw(canvas, ax, along, xs[:, i], marks)
    return canvas.finish(height=1.6)


def _axis_names(judged: Judged) -> list[str]:
    return [f"{short(text, 28)} ({sense})" for text, sense in judged.pair["objectives"]]


def _marks(judged: Judged, with_baseline: bool) -> dict[str, tuple[list[int], dict[str, Any]]]:
    """By their words in the legend: the places of some points, and their look."""
    verdicts = [point["verdict"] or "" for point in judged.having("front")]
    marks = {}
    for verdict in sorted(set(verdicts)):
        places = [i for i, own in enumerate(verdicts) if own == verdict]
        marks[f"constraints {verdict}" if verdict else "front"] = places, LOOKS[verdict]
    if (knee := tables.knee(judged)) is not None:
        marks["knee"] = [knee], _MARKS["knee"]
    if with_baseline and judged.first("baseline"):
        marks["baseline"] = [len(verdicts)], _MARKS["baseline"]
    return marks


def _draw(canvas: Canvas, ax: Axes, x: np.ndarray, y: np.ndarray, marks: dict[str, Any]) -> None:
    for words, (places, look) in marks.items():
        canvas.legend[words] = style = {"linestyle": "none", "markersize": 5} | look
        ax.plot(x[places], y[places], **style)
