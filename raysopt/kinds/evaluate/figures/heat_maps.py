"""An output's mean over two variables."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raysopt.analysis.described import objective_of
from raysopt.analysis.design import Design, evenly, level_text, middle_text
from raysopt.analysis.effects import ranges
from raysopt.analysis.figures.arguments import labels, require
from raysopt.analysis.figures.canvas import Canvas, NothingToDraw, short, styled
from raysopt.analysis.observations import measure
from raysopt.analysis.results import Results
from raysopt.analysis.tables import number
from raysopt.errors import RaysoptError
from raysopt.kinds.evaluate.outputs import estimates_of, means_of
from raysopt.model.expressions import read_statistic

_MOST_TICKS = 7
#: In a design such as Sobol's, a cell has about so many points.
_POINTS_IN_A_CELL = 8
#: Of so many variables, so many that matter most by themselves are tried in pairs.
_MOST_VARIABLES, _MOST_PAIRED = 50, 6
#: The share of the variance that the second variable of a pair must add.
_LEAST_GAIN = 0.01


class Cells(NamedTuple):
    x: str
    y: str
    #: A row for each level of y, and a column for each of x, under their names.
    means: pd.DataFrame


def heat_map(
    results: Results, x: str, y: str, output: str | None = None, *, problem: str | None = None
) -> Figure:
    """An output's mean over two variables of a sweep, averaged over any others.

    Args:
        results: Those of a sweep or an evaluation.
        x: The variable along one axis.
        y: The variable along the other.
        output: A number or a flag, or a statistic such as "max(wolves)". By default the objective.
        problem: Its label, if the folder holds several.

    Example::

        figures.heat_map(results, "birth", "gain", "deaths").savefig("deaths.pdf")
    """
    require(results, "evaluate")
    problem = labels(problem, results.study["problems"], "problem")[0]
    design, stored = Design(results, problem), estimates_of(results, problem)
    design.check(x)
    design.check(y)
    if x == y:
        raise RaysoptError(f"A heat map needs two different variables, not {x} twice.")
    output = output or objective_of(results.study["problems"][problem])
    if output in stored:
        means = stored[output]["mean"]
    else:
        means = means_of(measure(results, read_statistic(output), problem))
    return draw_heat_map(cells_of(design, x, y, means), output)


def cells_of(design: Design, x: str, y: str, means: pd.Series) -> Cells:
    """`means` are the points', by their rows in `points`."""
    (columns, x_names), (rows, y_names) = _levels(design, x), _levels(design, y)
    finite = means.reindex(design.rows).replace([np.inf, -np.inf], np.nan)
    table = finite.groupby([rows, columns]).mean().unstack()
    return Cells(x, y, table.set_axis(y_names).set_axis(x_names, axis=1))


def pair_that_matters(design: Design, means: pd.Series) -> tuple[str, str] | None:
    """The two variables that explain most of how the means vary, if neither does so alone."""
    means = means.reindex(design.rows).replace([np.inf, -np.inf], np.nan)
    levels = {name: _levels(design, name)[0] for name in design.codes.columns[:_MOST_VARIABLES]}

    def unexplained(*names: str) -> float:
        cells = means.groupby([levels[name] for name in names])
        left = ((means - cells.transform("mean")) ** 2).sum()
        return left / max(means.count() - cells.ngroups, 1)

    alone = {name: unexplained(name) for name in levels}
    pairs = combinations(sorted(levels, key=alone.__getitem__)[:_MOST_PAIRED], 2)
    together = {pair: unexplained(*pair) for pair in pairs}
    if not together:
        return None
    best = min(together, key=together.__getitem__)
    x, y = (name for name in levels if name in best)
    gain = min(alone[x], alone[y]) - together[best]
    return (x, y) if gain > _LEAST_GAIN * means.var() else None


def _levels(design: Design, name: str) -> tuple[np.ndarray, list[str]]:
    """Each point's level, and their names. Values that hardly recur are put in ranges."""
    codes, values = design.codes[name].to_numpy(), design.values[name].tolist()
    keeps_values = name in design.choices or 2 * len(np.unique(codes)) <= len(codes)
    count = max(round(math.sqrt(len(codes) / _POINTS_IN_A_CELL)), 2)
    levels, names = np.zeros(len(codes), int), []
    for i, group in enumerate(ranges(codes, keeps_values, count)):
        levels[group], low, high = i, values[group[0]], values[group[-1]]
        is_one = codes[group[0]] == codes[group[-1]]
        names.append(level_text(low) if is_one else middle_text(low, high))
    return levels, names


@styled
def draw_heat_map(cells: Cells, output: str) -> Figure:
    means = cells.means.to_numpy(float)
    if np.isnan(means).all():
        raise NothingToDraw(f"There is nothing to draw: no point has a mean of {output}.")
    canvas = Canvas([""], short(cells.x), short(cells.y, 30))
    [ax] = canvas.axes
    image = ax.imshow(means, "viridis", origin="lower", aspect="auto", interpolation="none")
    for axis, names in ((ax.xaxis, cells.means.columns), (ax.yaxis, cells.means.index)):
        places = evenly(range(len(names)), len(names) if len(names) <= 12 else _MOST_TICKS)
        axis.set_ticks(places, [short(names[i], 16) for i in places])
    ax.grid(False)
    if means.shape[0] <= 12 and means.shape[1] <= 6:
        for i, j in np.argwhere(np.isfinite(means)):
            ink = "black" if np.asarray(image.norm(means[i, j])) > 0.55 else "white"
            text = number(float(f"{means[i, j]:.3g}"))
            ax.text(j, i, text, color=ink, ha="center", va="center", size=8)
    return canvas.finish(height=2.4, key=(image, short(output, 36)))
