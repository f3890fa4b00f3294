"""A sensitivity's figure."""

import numpy as np
from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import first_judged
from raysopt.analysis.figures.canvas import GREY, Canvas, NothingToDraw, name_rows, short, styled
from raysopt.analysis.figures.intervals import error_bars
from raysopt.analysis.figures.scales import fit
from raysopt.analysis.figures.verdicts import LOOKS, mark
from raysopt.analysis.results import Results
from raysopt.kinds.sensitivity import tables

__all__ = ["sensitivity"]

MOST_CASES = 30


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
    judged = first_judged(results, "sensitivity", problem, solver)
    table = tables.sensitivity(results, judged.labels).dropna(subset="difference")
    table = table[table["status"] != "base"]
    if table.empty:
        raise NothingToDraw("There is nothing to draw: no move or scenario was observed.")
    table = table.sort_values("difference", key=abs, ascending=False, kind="stable")
    table = table.head(max(most, 1))
    change, low, high = table[["difference", "ci_low", "ci_high"]].to_numpy(float).T
    verdicts, rows = table["verdict"].fillna("").to_numpy(), np.arange(len(table))
    canvas = Canvas([""], f"Change in {short(judged.objective, 30)}")
    [ax], colours = canvas.axes, [LOOKS[verdict]["color"] for verdict in verdicts]
    ax.barh(rows, change, 0.6, color=colours, alpha=0.2, lw=0)
    ax.axvline(0, color=GREY, lw=1, zorder=1)
    mark(canvas, change, rows, verdicts)
    fit(ax, "x", [0, change], [low, high], log=False)
    error_bars(ax, "x", rows, low, high, colours)
    name_rows(ax, list(table["case"]))
    return canvas.finish(height=0.22 * len(table) + 0.3, wide=True)
