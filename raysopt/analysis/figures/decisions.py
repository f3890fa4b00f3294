"""What happens near an answer, and what a tighter limit costs."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from raysopt.analysis import decisions
from raysopt.analysis.figures.canvas import (
    COLOURS,
    GREY,
    Canvas,
    NothingToDraw,
    name_rows,
    short,
    styled,
)
from raysopt.analysis.figures.scales import fit
from raysopt.analysis.judged import Judged
from raysopt.analysis.results import Results
from raysopt.kinds.study.figures.choosing import labels, require

MOST_CASES = 30
#: By the verdict on the constraints, of which there may be none.
_LOOKS: dict[str, dict[str, Any]] = {
    "": {"color": COLOURS[0], "marker": "o"},
    "met": {"color": COLOURS[0], "marker": "o"},
    "undecided": {"color": COLOURS[4], "marker": "s"},
    "broken": {"color": COLOURS[1], "marker": "X"},
}


def _judged(
    results: Results, problem: str | None, solver: str | None, kind: str, *statuses: str
) -> Judged:
    """The first run of those asked for that has such points."""
    require(results, kind, "optimize")
    problems = labels(problem, results.study["problems"], "problem")
    for pair in results.study["pairs"]:
        wanted = pair["problem"] in problems and solver in (None, pair["solver"])
        if wanted and "scenario_of" not in pair:
            judged = Judged(results, (pair["problem"], pair["solver"]))
            if any(np.isfinite(point["mean"]) for point in judged.having(*statuses)):
                return judged
    raise NothingToDraw(f"There is nothing to draw: these results have no {kind} analysis.")


def _mark(canvas: Canvas, x: np.ndarray, y: np.ndarray, verdicts: np.ndarray) -> None:
    for verdict, look in _LOOKS.items():
        if (own := verdicts == verdict).any():
            style: dict[str, Any] = look | {"linestyle": "none", "markersize": 6}
            canvas.axes[0].plot(x[own], y[own], **style)
            if verdict:
                canvas.legend[f"constraints {verdict}"] = style


@styled
def sensitivity(
    results: Results,
    *,
    most: int = MOST_CASES,
    problem: str | None = None,
    solver: str | None = None,
) -> Figure:
    """What each move and scenario does to the objective, for the `most` largest changes.

    Args:
        results: Those of a sensitivity job, or of an optimization with `sensitivity`.
        most: The largest number to show.
        problem: Its label, if the folder holds several.
        solver: Its label, if the folder holds several.

    Example::

        figures.sensitivity(ro.load("results/roster")).savefig("sensitivity.pdf")
    """
    judged = _judged(results, problem, solver, "sensitivity", "move", "scenario")
    table = decisions.sensitivity(results, judged.labels).dropna(subset="difference")
    table = table[table["status"] != "base"]
    table = table.sort_values("difference", key=abs, ascending=False, kind="stable")
    table = table.head(max(most, 1))
    change, low, high = table[["difference", "ci_low", "ci_high"]].to_numpy(float).T
    verdicts, rows = table["verdict"].fillna("").to_numpy(), np.arange(len(table))
    canvas = Canvas([""], f"Change in {short(judged.objective, 30)}")
    [ax], colours = canvas.axes, [_LOOKS[verdict]["color"] for verdict in verdicts]
    ax.barh(rows, change, 0.6, color=colours, alpha=0.2, lw=0)
    ax.hlines(rows, low, high, colors=colours)
    ax.axvline(0, color=GREY, lw=1, zorder=1)
    _mark(canvas, change, rows, verdicts)
    fit(ax, "x", [0, change], [low, high], log=False)
    name_rows(ax, list(table["case"]))
    return canvas.finish(height=0.22 * len(table) + 0.3, wide=True)


@styled
def tradeoff(results: Results, *, problem: str | None = None, solver: str | None = None) -> Figure:
    """The objective of the best answer under each limit, with its 95% interval.

    Args:
        results: Those of a job of that kind.
        problem: Its label, if the folder holds several.
        solver: Its label, if the folder holds several.

    Example::

        figures.tradeoff(ro.load("results/limits")).savefig("tradeoff.pdf")
    """
    judged = _judged(results, problem, solver, "tradeoff", "limit")
    table = decisions.tradeoff(results, judged.labels).sort_values("limit")
    limit, mean, low, high = table[["limit", "mean", "ci_low", "ci_high"]].to_numpy(float).T
    verdicts = table["verdict"].fillna("").to_numpy()
    name = f"Limit on {short(judged.pair['output'], 30)}"
    canvas = Canvas([""], name, short(judged.objective, 30))
    [ax], reached = canvas.axes, verdicts != "broken"
    ax.plot(limit[reached], mean[reached], color=GREY, lw=1)
    ax.vlines(limit, low, high, colors=[_LOOKS[verdict]["color"] for verdict in verdicts])
    _mark(canvas, limit, mean, verdicts)
    fit(ax, "x", [limit], log=False)
    fit(ax, "y", [mean], [low, high], log=False)
    return canvas.finish(height=2.6, wide=True)
