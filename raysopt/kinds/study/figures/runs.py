"""A study's runs over time and at their end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import check_results
from raysopt.analysis.figures.canvas import (
    Canvas,
    NothingToDraw,
    name_rows,
    short,
    styled,
)
from raysopt.analysis.figures.scales import fit, is_geometric, shares, thinned
from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError
from raysopt.kinds.study.curves import MEASURES, Curves
from raysopt.kinds.study.figures.choosing import (
    Labels,
    choose,
    labels,
    legend_of,
    looks,
    measuring,
)
from raysopt.stats import bootstrap

SHARES = ("feasible", "at_optimum", "off_optimum", "effort_off_optimum", "next_off_optimum")
_NAMES = MEASURES | {"regret": "Regret", "effort_off_optimum": "Effort off the optimum"}
#: Diagnostics that are bookkeeping, or that have a figure of their own.
_NOT_SHOWN = ("share[", "next", "optimal_x[", "regime", "regret", "effort_off_optimum")
_MOST_DOTS = 60


def axis_name(measure: str) -> str:
    return _NAMES.get(measure, short(measure, 30))


def check_quantile(quantile: float | None) -> None:
    if quantile is not None and not (isinstance(quantile, int | float) and 0 < quantile < 1):
        raise RaysoptError(f"quantile should be between 0 and 1, such as 0.5, not {quantile!r}.")


@styled
def progress(
    results: Results,
    measure: str | None = None,
    *,
    quantile: float | None = None,
    average: bool = False,
    log_x: bool | None = None,
    log_y: bool | None = None,
    problems: Labels = None,
    solvers: Labels = None,
) -> Figure:
    """The mean, or a quantile, of a measure at each checkpoint, with a 95% bootstrap band.

    With `average`, each run's measure is first averaged over the time up to the checkpoint.

    Args:
        results: Those of a study.
        measure: "gap", "objective", "normalised", a diagnostic, or another from docs/report.md. By
            default the gap where the optimum is known, and else the objective.
        quantile: A share of the runs, such as 0.5.
        average: Whether to average each run over time first.
        log_x: Whether that axis is logarithmic. By default the values decide.
        log_y: The same for the other axis.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.progress(results, quantile=0.9).savefig("progress.pdf")
    """
    check_quantile(quantile)
    chosen = measuring(results, measure, problems, solvers)
    canvas = Canvas([contest.label for contest in chosen], "Observations")
    canvas.legend = legend_of(results, chosen.values())
    for ax, (contest, group) in zip(canvas.axes, chosen.items(), strict=True):
        name = measure or contest.natural
        _over_time(ax, canvas, group, name, quantile, True, average, log_x, log_y)
    return canvas.finish()


def _over_time(
    ax: Axes,
    canvas: Canvas,
    group: Sequence[Curves],
    measure: str,
    quantile: float | None,
    banded: bool,
    average: bool = False,
    log_x: bool | None = None,
    log_y: bool | None = None,
) -> None:
    statistic = bootstrap.mean if quantile is None else bootstrap.quantile(quantile)
    if log_x is None:
        log_x = _needs_log_time(group[0])
    times, lines, bands = [], [], []
    for curves in group:
        places = thinned(len(curves.checkpoints))[int(log_x) :]
        smooth = curves.averaged if average else np.asarray
        values, band = smooth(curves.values(measure))[:, places], None
        if banded:
            resampled = bootstrap.resample(smooth(curves.variants(measure))[..., places], statistic)
            bands.append(band := bootstrap.band(resampled, bootstrap.count(values)))
        lines.append(statistic(values, 0))
        times.append(curves.checkpoints[places][np.isfinite(lines[-1]) | (not log_x)])
        canvas.line(ax, curves.solver, curves.checkpoints[places], lines[-1], band)
    fit(ax, "x", times, log=log_x, whole=True)
    if measure in SHARES and not log_y:
        shares(ax)
    else:
        fit(ax, "y", lines, bands, log_y)
    ax.set_ylabel(axis_name(measure))


def _needs_log_time(curves: Curves) -> bool:
    """Also where checkpoints are even but for a close group of early ones."""
    marks = curves.checkpoints
    return is_geometric(marks) or (marks < marks[-1] / 100).sum() > max(3, len(marks) / 10)


@styled
def diagnostics(
    results: Results, *, most: int = 12, problems: Labels = None, solvers: Labels = None
) -> Figure:
    """The median of the solvers' own diagnostics, in up to `most` panels.

    Args:
        results: Those of a study.
        most: The largest number to show.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.diagnostics(results).savefig("diagnostics.pdf")
    """

    def shown(curves: Curves) -> list[str]:
        hidden = (*_NOT_SHOWN, "realized") if "regret" in curves.diagnostics else _NOT_SHOWN
        return [name for name in curves.diagnostics if not name.startswith(hidden)]

    chosen = choose(results, problems, solvers, shown, "diagnostics")
    panels = []
    for contest, group in chosen.items():
        having = {n: [c for c in group if n in c.diagnostics] for c in group for n in shown(c)}
        panels += [(contest, n, having[n]) for n in sorted(having, key=lambda n: -len(having[n]))]
    panels = panels[: max(most, 1)]
    canvas = Canvas([contest.label for contest, *_ in panels], "Observations")
    canvas.legend = legend_of(results, [group for *_, group in panels])
    for ax, (_, name, group) in zip(canvas.axes, panels, strict=True):
        _over_time(ax, canvas, group, name, 0.5, banded=False)
    return canvas.finish(height=1.6)


@styled
def terminal(
    results: Results, measure: str | None = None, *, problems: Labels = None, solvers: Labels = None
) -> Figure:
    """Where the runs ended: a dot for each, the quartiles as a box and the median as a bar.

    Args:
        results: Those of a study.
        measure: "gap", "objective", "normalised", a diagnostic, or another from docs/report.md. By
            default the gap where the optimum is known, and else the objective.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.terminal(results).savefig("terminal.pdf")
    """
    chosen, styles = measuring(results, measure, problems, solvers), looks(results)
    names = list(legend_of(results, chosen.values()))
    canvas = Canvas([contest.label for contest in chosen], "")
    for k, (ax, (contest, group)) in enumerate(zip(canvas.axes, chosen.items(), strict=True)):
        ends = []
        for curves in group:
            values = curves.values(measure or contest.natural)[:, -1]
            if len(values := np.sort(values[np.isfinite(values)])):
                _draw_spread(ax, names.index(curves.solver), values, styles[curves.solver]["color"])
                ends.append(values)
        fit(ax, "x", ends)
        name_rows(ax, names)
        if k % canvas.columns:
            ax.set_yticks([])
        ax.set_xlabel(f"{axis_name(measure or contest.natural)} at the end")
    return canvas.finish(height=max(0.8, 0.26 * len(names)), wide=max(map(len, names)) > 20)


def _draw_spread(ax: Axes, row: int, ordered: np.ndarray, colour: str) -> None:
    low, middle, high = np.quantile(ordered, [0.25, 0.5, 0.75])
    dots = ordered[thinned(len(ordered), _MOST_DOTS)]
    jitter = ((np.arange(len(dots)) * 0.618 + 0.5) % 1 - 0.5) * 0.5
    ax.fill_betweenx([row - 0.34, row + 0.34], low, high, color=colour, alpha=0.2, lw=0)
    ax.plot(dots, row + jitter, "o", color=colour, markersize=3, markeredgewidth=0, alpha=0.7)
    ax.plot([middle] * 2, [row - 0.34, row + 0.34], color=colour, lw=2, solid_capstyle="butt")


@styled
def sample_paths(
    results: Results,
    run: int = 0,
    variable: str | None = None,
    *,
    problems: Labels = None,
    solvers: Labels = None,
) -> Figure:
    """One run's recommended value of a variable, against the optimal one where that is known.

    Args:
        results: Those of a study.
        run: The run's number.
        variable: Its name. By default, the first.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.sample_paths(results, run=3).savefig("sample_paths.pdf")
    """

    def variables(curves: Curves) -> list[str]:
        return [v["name"] for v in curves.contest.problem["space"]["variables"]]

    def usable(curves: Curves) -> bool:
        return run in curves.rows["run"].to_numpy() and variable in (None, *variables(curves))

    need = f"the number {run!r}" + (f" and a variable {variable!r}" if variable else "")
    chosen, styles = choose(results, problems, solvers, usable, need), looks(results)
    shown = [curves for group in chosen.values() for curves in group]
    titles = [f"{c.solver}, {c.contest.label}" if len(chosen) > 1 else c.solver for c in shown]
    canvas = Canvas(titles, "Observations")
    truth: dict[str, Any] = {"color": "#c9ced4", "linewidth": 5, "solid_capstyle": "butt"}
    for ax, curves in zip(canvas.axes, shown, strict=True):
        j = variables(curves).index(variable) if variable else 0
        row, log = np.searchsorted(curves.contest.runs, run), _needs_log_time(curves)
        times, paths = curves.checkpoints[int(log) :], [curves.x[row, int(log) :, j]]
        if (optimal := curves.diagnostics.get(f"optimal_x[{j}]")) is not None:
            paths.append(optimal[row, int(log) :])
            ax.plot(times, paths[1], drawstyle="steps-post", **truth)
            canvas.legend = {"the optimum": truth}
        ax.plot(
            times, paths[0], drawstyle="steps-post", color=styles[curves.solver]["color"], lw=1.2
        )
        fit(ax, "x", [times], log=log, whole=True)
        fit(ax, "y", paths, log=False, whole=bool((paths[0] % 1 == 0).all()))
        ax.set_ylabel(short(variables(curves)[j], 20))
    return canvas.finish(height=1.3)


@styled
def time_spent(results: Results, *, solvers: Labels = None) -> Figure:
    """The core-seconds that each solver spent simulating and solving, and those left idle.

    Args:
        results: Those of a study.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.time_spent(results).savefig("time_spent.pdf")
    """
    check_results(results)
    seconds = {solver: np.zeros(2) for solver in looks(results)}
    for pair in results.study["pairs"]:
        seconds[pair["solver"]] += np.maximum(
            [pair["time"]["simulating"], pair["time"]["solving"]], 0
        )
    busy = sum(seconds.values(), np.zeros(2)).sum()
    if not busy:
        raise NothingToDraw("There is nothing to draw: no run has finished.")
    names = labels(solvers, seconds, "solver")
    simulating, solving = np.array([seconds[name] for name in names]).T
    idle, rows = max(results.study["time"]["available"] - busy, 0), range(len(names))
    canvas = Canvas([""], "Core-seconds")
    [ax], colours = canvas.axes, {"simulating": "#3d4a57", "solving": "#a9b8c6", "idle": "#e3d9c6"}
    ax.barh(rows, simulating, 0.65, color=colours["simulating"])
    ax.barh(rows, solving, 0.65, simulating, color=colours["solving"])
    ax.barh(len(names), idle, 0.65, color=colours["idle"])
    fit(ax, "x", [0, idle, simulating + solving], log=False)
    ax.set_xlim(left=0)
    name_rows(ax, [*names, "(no run)"])
    canvas.legend = {
        name: {"color": c, "linewidth": 7, "solid_capstyle": "butt"} for name, c in colours.items()
    }
    return canvas.finish(height=0.24 * len(names) + 0.3)
