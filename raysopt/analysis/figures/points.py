"""The points of an evaluation or a selection."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import check_results, labels
from raysopt.analysis.figures.canvas import (
    COLOURS,
    GREY,
    Canvas,
    NothingToDraw,
    name_rows,
    short,
    styled,
)
from raysopt.analysis.figures.intervals import error_bars
from raysopt.analysis.figures.scales import fit, thinned
from raysopt.analysis.kind_tables import tables_of
from raysopt.analysis.listed_points import PointTables, ranked_points
from raysopt.analysis.results import Results
from raysopt.store.frames import variable_columns

MOST_RANKED = 25
_MOST_DOTS = 2000
_BEST: dict[str, Any] = {"color": COLOURS[1], "marker": "D", "linestyle": "none", "markersize": 5}
_OTHER: dict[str, Any] = {"color": COLOURS[0], "marker": "o", "linestyle": "none"}


def _points(results: Results, problem: str | None) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The ranked points that have a mean, and the variables in which they differ."""
    check_results(results)
    if not isinstance(tables_of(results), PointTables):
        raise NothingToDraw(
            f"This figure is for a job of listed points, not one of kind {results.study['kind']}."
        )
    problems = results.study["problems"]
    problem = labels(problem, problems, "problem")[0]
    points = ranked_points(results, problem).dropna(subset="mean")
    if points.empty:
        raise NothingToDraw("There is nothing to draw: no point has been observed.")
    columns = variable_columns(problems, "points")
    values = {
        v["name"]: points[columns[v["name"]]] for v in problems[problem]["space"]["variables"]
    }
    return points, {name: v for name, v in values.items() if v.astype(str).nunique() > 1}


def _intervals(
    points: pd.DataFrame,
    varying: dict[str, pd.Series],
    columns: list[str],
    name: str,
) -> Canvas:
    """`columns` are those of an estimate and of its interval."""
    middle, low, high = (points[column] for column in columns)
    names = []
    for i, place in points["point"].items():
        values = (
            f"{k}={v[i]:.4g}" if isinstance(v[i], float) else f"{k}={v[i]}"
            for k, v in varying.items()
        )
        text = ", ".join(values)
        names.append(text if 0 < len(text) <= 40 else f"point {place}")
    canvas = Canvas([""], name)
    [ax], rows = canvas.axes, np.arange(len(points))
    for part, style in ((slice(1), _BEST), (slice(1, None), _OTHER)):
        ax.plot(middle.iloc[part], rows[part], **style)
    fit(ax, "x", [middle], [low, high], log=None if middle.min() > 0 else False)
    error_bars(ax, "x", rows, low, high, np.where(rows, _OTHER["color"], _BEST["color"]))
    name_rows(ax, names)
    return canvas


@styled
def ranking(results: Results, *, most: int = MOST_RANKED, problem: str | None = None) -> Figure:
    """The `most` best points, each with its mean and 95% interval.

    Args:
        results: Those of an evaluation or a selection.
        most: The largest number to show.
        problem: Its label, if the folder holds several.

    Example::

        figures.ranking(pick.results, most=10).savefig("ranking.pdf")
    """
    points, varying = _points(results, problem)
    top = points.head(max(most, 1))
    canvas = _intervals(top, varying, ["mean", "ci_low", "ci_high"], "Mean")
    return canvas.finish(height=0.19 * len(top) + 0.3)


@styled
def differences(results: Results, *, most: int = MOST_RANKED, problem: str | None = None) -> Figure:
    """Each of the `most` best points less the best, paired by replication, with a 95% interval.

    Args:
        results: Those of an evaluation or a selection.
        most: The largest number to show.
        problem: Its label, if the folder holds several.

    Example::

        figures.differences(pick.results).savefig("differences.pdf")
    """
    points, varying = _points(results, problem)
    if len(points) < 2:
        raise NothingToDraw("There is nothing to draw: a difference needs two points.")
    top = points.head(max(most, 2))
    columns = ["difference", "difference_ci_low", "difference_ci_high"]
    canvas = _intervals(top, varying, columns, "Difference from the best")
    canvas.axes[0].axvline(0, color=GREY, lw=1, zorder=1)
    return canvas.finish(height=0.19 * len(top) + 0.3)


@styled
def response(results: Results, *, problem: str | None = None) -> Figure:
    """The means against the one or two numeric variables in which the points differ.

    Args:
        results: Those of an evaluation or a selection.
        problem: Its label, if the folder holds several.

    Example::

        figures.response(ro.load("results/grid")).savefig("response.pdf")
    """
    points, varying = _points(results, problem)
    if not 0 < len(varying) <= 2 or not all(map(pd.api.types.is_numeric_dtype, varying.values())):
        raise NothingToDraw("This figure needs points that differ in one or two numeric variables.")
    places, names = thinned(len(points), _MOST_DOTS), [short(name, 30) for name in varying]
    x, *y = (values.to_numpy(float)[places] for values in varying.values())
    mean, low, high = points[["mean", "ci_low", "ci_high"]].to_numpy()[places].T
    canvas = Canvas([""], names[0], names[1] if y else "Mean")
    [ax], canvas.legend, key = canvas.axes, {"the best": _BEST}, None
    if y:
        size = np.clip(9000 / len(x), 6, 60)
        key = ax.scatter(x, y[0], size, mean, cmap="viridis", linewidths=0), "Mean"
        canvas.legend = {"the best": _BEST | {"markersize": 10, "markerfacecolor": "none"}}
        fit(ax, "y", y, log=False)
    else:
        ax.plot(x, mean, **_OTHER)
        fit(ax, "y", [mean], [low, high])
        error_bars(ax, "y", x, low, high, COLOURS[0])
    ax.plot(x[:1], (y[0] if y else mean)[:1], **canvas.legend["the best"])
    fit(ax, "x", [x], log=False, whole=bool((x % 1 == 0).all()))
    return canvas.finish(height=2.6, key=key)
