"""Which of a study's problems and solvers a figure shows."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from raysopt.analysis.described import problems_of, solvers_of
from raysopt.analysis.figures.arguments import Labels, labels, require
from raysopt.analysis.figures.canvas import NothingToDraw, look
from raysopt.analysis.results import Results
from raysopt.errors import unknown
from raysopt.kinds.study.curves import MEASURES, Contest, Curves, contests_of


def looks(results: Results) -> dict[str, dict[str, Any]]:
    """Each solver's colour, marker and dashes, which are the same in every figure."""
    return {solver: look(place) for place, solver in enumerate(solvers_of(results.study))}


def legend_of(results: Results, shown: Iterable[Iterable[Curves]]) -> dict[str, Any]:
    solvers = {curves.solver for group in shown for curves in group}
    return {solver: style for solver, style in looks(results).items() if solver in solvers}


def choose(
    results: Results,
    problems: Labels,
    solvers: Labels,
    usable: Callable[[Curves], Any],
    need: str,
) -> dict[Contest, list[Curves]]:
    """The curves that are asked for and `usable`, by problem. `need` says what that takes."""
    require(results, "study")
    wanted = set(labels(solvers, looks(results), "solver"))
    chosen = {}
    for label in labels(problems, problems_of(results.study), "problem"):
        contest = contests_of(results).get(label)
        if contest and (some := [c for c in contest.curves if c.solver in wanted and usable(c)]):
            chosen[contest] = some
    if not chosen:
        raise NothingToDraw(f"There is nothing to draw: no finished run has {need}.")
    return chosen


def measuring(
    results: Results, measure: str | None, problems: Labels, solvers: Labels
) -> dict[Contest, list[Curves]]:
    """The curves that have `measure`, which by default is each problem's natural one."""
    require(results, "study")
    if measure is not None and measure not in MEASURES:
        known = {n for p in contests_of(results).values() for c in p.curves for n in c.diagnostics}
        if measure not in known:
            raise NothingToDraw(str(unknown("measure", measure, [*MEASURES, *known])))

    def usable(curves: Curves) -> bool:
        return bool(np.isfinite(curves.values(measure or curves.contest.natural)).any())

    return choose(results, problems, solvers, usable, repr(measure) if measure else "a score")
