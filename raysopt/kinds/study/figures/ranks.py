"""A study's solvers over all its problems."""

import numpy as np
from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import Labels, labels, require
from raysopt.analysis.figures.canvas import GREY, Canvas, NothingToDraw, name_rows, styled
from raysopt.analysis.results import Results
from raysopt.kinds.study.figures.choosing import looks
from raysopt.kinds.study.overall import overall
from raysopt.kinds.study.standings import compare_solvers


@styled
def critical_difference(results: Results, *, solvers: Labels = None) -> Figure:
    """Each solver's mean rank over the problems. Two differ if their bars do not overlap.

    Args:
        results: Those of a study of at least two problems.
        solvers: The labels of those to draw. The ranks are always among all.

    Example::

        figures.critical_difference(results).savefig("ranks.pdf")
    """
    require(results, "study")
    found, styles = overall(results.study, compare_solvers(results)), looks(results)
    if found is None:
        raise NothingToDraw("There is nothing to draw: no two solvers ran the same two problems.")
    table = found.table[found.table["solver"].isin(labels(solvers, styles, "solver"))]
    ranks, rows = table["mean_rank"].to_numpy(), np.arange(len(table))
    half = found.critical_difference / 2
    canvas = Canvas([""], f"Mean rank over {found.problems:,} problems (1 is best)")
    [ax] = canvas.axes
    leader = found.table["mean_rank"][0]
    ax.axvspan(leader - half, leader + half, color=GREY, alpha=0.15, lw=0)
    for row, rank, solver in zip(rows, ranks, table["solver"], strict=True):
        colour = styles[solver]["color"]
        ax.hlines(row, rank - half, rank + half, color=colour, lw=2)
        ax.plot(rank, row, color=colour, marker=styles[solver]["marker"], markersize=6)
    ax.set_xlim(0.8, len(found.table) + 0.2)
    name_rows(ax, list(table["solver"]))
    return canvas.finish(height=0.24 * len(table) + 0.3, wide=True)
