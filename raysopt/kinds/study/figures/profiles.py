"""SimOpt's figures of normalised progress: solve times, profiles and areas."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raysopt.analysis.figures.canvas import GREY, Canvas, NothingToDraw, short, styled
from raysopt.analysis.figures.scales import fit, is_geometric, shares, thinned
from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError
from raysopt.kinds.study.curves import Contest, Curves
from raysopt.kinds.study.figures.choosing import Labels, choose, labels, legend_of
from raysopt.kinds.study.figures.runs import check_quantile
from raysopt.stats import bootstrap

TOLERANCE = 0.1
_MOST_STEPS = 100
_BUDGET = "Share of the budget"


class _Solved(NamedTuple):
    """The share solved at each time, the same in each resample, and the runs behind it."""

    share: np.ndarray
    resampled: np.ndarray
    runs: int


def _normalised(results: Results, problems: Labels, solvers: Labels) -> dict[Contest, list[Curves]]:
    def usable(curves: Curves) -> bool:
        return bool(np.isfinite(curves.contest.first_gap))

    return choose(results, problems, solvers, usable, "a start that is worse than the best score")


def _mesh(groups: Iterable[Sequence[Curves]]) -> np.ndarray:
    times = np.unique(np.concatenate([c.fractions for group in groups for c in group]))
    return times[thinned(len(times), _MOST_STEPS)]


def _solved(
    curves: Curves, mesh: np.ndarray, tolerance: float, quantile: float | None = None
) -> _Solved:
    if not (isinstance(tolerance, int | float) and 0 < tolerance <= 1):
        raise RaysoptError(f"tolerance should be above 0 and at most 1, not {tolerance!r}.")

    def by_time(normalised: np.ndarray) -> np.ndarray:
        times = curves.solve_times(normalised, tolerance)[..., None]
        return np.where(np.isnan(times), np.nan, times <= mesh)

    runs = by_time(curves.values("normalised"))
    share = bootstrap.mean(runs, 0)
    resampled = bootstrap.resample(by_time(curves.variants("normalised")))
    if quantile is not None:  # the quantile of the solve times has come
        share, resampled = (
            np.where(np.isnan(s), np.nan, s >= quantile) for s in (share, resampled)
        )
    return _Solved(share, resampled, bootstrap.count(runs))


def _average(parts: Sequence[_Solved]) -> _Solved:
    share, resampled, runs = zip(*parts, strict=True)
    return _Solved(
        bootstrap.mean(np.array(share), 0), bootstrap.mean(np.array(resampled), 0), max(runs)
    )


def _draw(
    ax: Axes, canvas: Canvas, mesh: np.ndarray, lines: Mapping[str, _Solved]
) -> list[np.ndarray]:
    """Returns the bands."""
    log = is_geometric(mesh)
    bands = [bootstrap.band(line.resampled, line.runs)[:, int(log) :] for line in lines.values()]
    for (solver, line), band in zip(lines.items(), bands, strict=True):
        canvas.line(ax, solver, mesh[int(log) :], line.share[int(log) :], band, steps=True)
    fit(ax, "x", [mesh[int(log) :]], log=log)
    return bands


@styled
def solve_times(
    results: Results,
    tolerance: float = TOLERANCE,
    *,
    problems: Labels = None,
    solvers: Labels = None,
) -> Figure:
    """For each problem, the share of runs that have cut the first gap to `tolerance` of itself.

    Args:
        results: Those of a study.
        tolerance: The share of the first gap that may be left in a run that counts as solved.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.solve_times(results, 0.1).savefig("solve_times.pdf")
    """
    chosen = _normalised(results, problems, solvers)
    canvas = Canvas([contest.label for contest in chosen], _BUDGET, "Runs solved")
    canvas.legend = legend_of(results, chosen.values())
    for ax, group in zip(canvas.axes, chosen.values(), strict=True):
        mesh = _mesh([group])
        _draw(ax, canvas, mesh, {c.solver: _solved(c, mesh, tolerance) for c in group})
        shares(ax)
    return canvas.finish()


def run_by_all(chosen: Mapping[Contest, Sequence[Curves]]) -> list[Contest]:
    """The problems that every solver ran. An average over others would favour the easier ones."""
    solvers = {curves.solver for group in chosen.values() for curves in group}
    return [contest for contest, group in chosen.items() if len(group) == len(solvers)]


def _profiles(
    chosen: Mapping[Contest, Sequence[Curves]], tolerance: float, quantile: float | None
) -> tuple[np.ndarray, dict[str, _Solved], str]:
    """The times, each solver's profile, and which problems it is over."""
    check_quantile(quantile)
    if not (common := run_by_all(chosen)):
        raise NothingToDraw(
            "A profile compares solvers on the same problems, and no problem was run by all of "
            "these. Choose fewer with `solvers`."
        )
    mesh = _mesh(chosen[contest] for contest in common)
    solved: dict[str, list[_Solved]] = {}
    for curves in (curves for contest in common for curves in chosen[contest]):
        solved.setdefault(curves.solver, []).append(_solved(curves, mesh, tolerance, quantile))
    over = f"{len(chosen)} problem{'s' * (len(chosen) > 1)}"
    if len(common) < len(chosen):
        over = f"the {len(common)} of {over} that all ran"
    return mesh, {solver: _average(own) for solver, own in solved.items()}, over


@styled
def solvability_profile(
    results: Results,
    tolerance: float = TOLERANCE,
    *,
    quantile: float | None = None,
    problems: Labels = None,
    solvers: Labels = None,
) -> Figure:
    """`solve_times` averaged over the problems that all of the solvers ran.

    With `quantile`, the share of problems on which that share of the runs is solved.

    Args:
        results: Those of a study.
        tolerance: The share of the first gap that may be left in a run that counts as solved.
        quantile: A share of the runs, such as 0.5.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.solvability_profile(results, 0.1).savefig("solvability_profile.pdf")
    """
    chosen = _normalised(results, problems, solvers)
    mesh, profiles, over = _profiles(chosen, tolerance, quantile)
    name = "Runs solved" if quantile is None else "Problems solved"
    canvas = Canvas([f"Over {over}"], _BUDGET, name)
    canvas.legend = legend_of(results, chosen.values())
    _draw(canvas.axes[0], canvas, mesh, profiles)
    shares(canvas.axes[0])
    return canvas.finish()


@styled
def difference_profile(
    results: Results,
    tolerance: float = TOLERANCE,
    *,
    reference: str | None = None,
    quantile: float | None = None,
    problems: Labels = None,
    solvers: Labels = None,
) -> Figure:
    """Each solver's `solvability_profile` less that of `reference`.

    The reference is by default the solver with the most area under its profile.

    Args:
        results: Those of a study.
        tolerance: The share of the first gap that may be left in a run that counts as solved.
        reference: A solver's label.
        quantile: A share of the runs, such as 0.5.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.difference_profile(results, 0.1, reference="mine").savefig("difference_profile.pdf")
    """
    chosen = _normalised(results, problems, solvers)
    mesh, profiles, over = _profiles(chosen, tolerance, quantile)
    spans = np.diff(mesh, append=1 + 1e-9)  # the end breaks a tie

    def area(solver: str) -> float:
        return np.nan_to_num(profiles[solver].share) @ spans

    reference = labels(reference, profiles, "solver")[0] if reference else max(profiles, key=area)
    base = profiles.pop(reference)
    lines = {
        solver: _Solved(
            own.share - base.share, own.resampled - base.resampled, min(own.runs, base.runs)
        )
        for solver, own in profiles.items()
    }
    if not lines:
        raise NothingToDraw("There is nothing to draw: a difference needs two solvers.")
    title = f"Against {short(reference)}, over {over}"
    canvas = Canvas([title], _BUDGET, "Difference in share solved")
    canvas.legend = {s: v for s, v in legend_of(results, chosen.values()).items() if s in lines}
    [ax] = canvas.axes
    ax.axhline(0, color=GREY, lw=1)
    bands = _draw(ax, canvas, mesh, lines)
    fit(ax, "y", [-0.05, 0.05, *(line.share for line in lines.values())], bands, log=False)
    return canvas.finish()


@styled
def area_scatter(results: Results, *, problems: Labels = None, solvers: Labels = None) -> Figure:
    """The mean and standard deviation of the area under the normalised curves, with 95% bars.

    Args:
        results: Those of a study.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.area_scatter(results).savefig("area_scatter.pdf")
    """
    chosen = _normalised(results, problems, solvers)
    canvas = Canvas([""], "Mean area", "Standard deviation of the area")
    legend = legend_of(results, chosen.values())
    found: dict[str, list[np.ndarray]] = {}
    for curves in (curves for group in chosen.values() for curves in group):
        areas = curves.areas(curves.values("normalised"))
        if (runs := bootstrap.count(areas)) > 1:
            variants = curves.areas(curves.variants("normalised"))
            found.setdefault(curves.solver, []).append(
                np.array(
                    [
                        [
                            statistic(areas, 0),
                            *bootstrap.band(bootstrap.resample(variants, statistic), runs),
                        ]
                        for statistic in (bootstrap.mean, _deviation)
                    ]
                )
            )
    if not found:
        raise NothingToDraw("There is nothing to draw: a spread needs two finished runs.")
    [ax] = canvas.axes
    for solver, marks in found.items():
        (x, y), style = np.transpose(marks, (1, 2, 0)), legend[solver] | {"linestyle": "none"}
        ax.hlines(y[0], x[1], x[2], color=style["color"], lw=0.8, alpha=0.4)
        ax.vlines(x[0], y[1], y[2], color=style["color"], lw=0.8, alpha=0.4)
        ax.plot(x[0], y[0], markersize=5, **style)
        canvas.legend[solver] = style
    x, y = np.transpose([mark for marks in found.values() for mark in marks], (1, 2, 0))
    fit(ax, "x", [x[0]], [x])
    fit(ax, "y", [y[0]], [y])
    return canvas.finish()


def _deviation(values: np.ndarray, axis: int) -> np.ndarray:
    n = (~np.isnan(values)).sum(axis)
    squares = (values - np.expand_dims(bootstrap.mean(values, axis), axis)) ** 2
    return np.sqrt(bootstrap.mean(squares, axis) * n / np.where(n > 1, n - 1, np.nan))
