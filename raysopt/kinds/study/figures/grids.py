"""A result against the settings of a grid."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.figure import Figure

from raysopt.analysis.figures.canvas import Canvas, NothingToDraw, name_rows, short, styled
from raysopt.analysis.figures.scales import fit, tick_text
from raysopt.analysis.results import Results
from raysopt.errors import unknown
from raysopt.kinds.study.curves import Curves, contests_of
from raysopt.kinds.study.figures.choosing import Labels, looks, measuring
from raysopt.kinds.study.figures.runs import SHARES, axis_name
from raysopt.stats.intervals import Estimate, estimate
from raysopt.store.description import without_grid


class _Cell(NamedTuple):
    """One pair's result, with its labels less the settings that are on the axes."""

    problem: str
    solver: str
    #: The solver's whole label.
    label: str
    at: tuple[Any, ...]
    found: Estimate


def settings_of(study: Mapping[str, Any], pair: Mapping[str, Any]) -> dict[str, Any]:
    """A pair's grid values. A solver's gets a prefix if its problem's has the same name."""
    ours = study["problems"][pair["problem"]]["grid"]
    return ours | {f"solver.{k}" if k in ours else k: v for k, v in pair["grid"].items()}


def _rest(curves: Curves, settings: Sequence[str]) -> tuple[str, str]:
    """The labels of the problem and the solver, less `settings`."""
    ours = curves.contest.problem["grid"]
    theirs = [key.removeprefix("solver.") for key in settings if key not in ours]
    problem = without_grid(curves.contest.label, ours, settings)
    return problem, without_grid(curves.solver, curves.pair["grid"], theirs)


def extent(results: Results, settings: Sequence[str]) -> tuple[int, int]:
    """How many problems and solvers are left when `settings` are on the axes."""
    rests = [
        _rest(curves, settings)
        for contest in contests_of(results).values()
        for curves in contest.curves
        if settings_of(results.study, curves.pair).keys() >= set(settings)
    ]
    return len({problem for problem, _ in rests}), len({solver for _, solver in rests})


def _cells(
    results: Results,
    settings: Sequence[str],
    measure: str | None,
    average: bool,
    problems: Labels,
    solvers: Labels,
) -> tuple[list[_Cell], str]:
    """And the measure that they hold."""
    chosen = measuring(results, measure, problems, solvers)
    grids: dict[Curves, dict[str, Any]] = {
        c: settings_of(results.study, c.pair) for group in chosen.values() for c in group
    }
    for setting in settings:
        if setting not in (known := {key for grid in grids.values() for key in grid}):
            raise NothingToDraw(str(unknown("grid setting", setting, known)))
    grids = {c: grid for c, grid in grids.items() if grid.keys() >= set(settings)}
    if not grids:
        raise NothingToDraw(f"No problem and solver vary {' and '.join(settings)} together.")
    measure = measure or ("gap" if all(c.contest.knows_optimum for c in grids) else "objective")
    cells = []
    for curves, grid in grids.items():
        values = curves.time_average(measure) if average else curves.values(measure)[:, -1]
        at = tuple(grid[key] for key in settings)
        cells.append(_Cell(*_rest(curves, settings), curves.solver, at, estimate(values)))
    return cells, measure


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _levels(values: Sequence[Any]) -> list[Any]:
    distinct = list({repr(value): value for value in values}.values())
    return sorted(distinct) if all(map(_is_number, distinct)) else distinct


def _text(value: Any) -> str:
    return tick_text(float(f"{value:.6g}")) if _is_number(value) else short(value, 16)


@styled
def against_setting(
    results: Results,
    setting: str,
    measure: str | None = None,
    *,
    average: bool = False,
    problems: Labels = None,
    solvers: Labels = None,
) -> Figure:
    """The mean of a measure, at the end or on `average` over time, against a grid's setting.

    Args:
        results: Those of a study.
        setting: A key of a `grid`.
        measure: "gap", "objective", "normalised", a diagnostic, or another from docs/report.md. By
            default the gap where the optimum is known, and else the objective.
        average: Whether to average each run over time first.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.against_setting(results, "replications").savefig("against_setting.pdf")
    """
    cells, measure = _cells(results, [setting], measure, average, problems, solvers)
    panels = list(dict.fromkeys(cell.problem for cell in cells))
    canvas = Canvas(panels, short(setting), axis_name(measure))
    styles = looks(results)
    for cell in cells:  # a line through several solvers has the look of the first
        canvas.legend.setdefault(cell.solver, styles[cell.label])
    for ax, problem in zip(canvas.axes, panels, strict=True):
        own = [cell for cell in cells if cell.problem == problem]
        levels = _levels([cell.at[0] for cell in own])
        # Few values are set out evenly unless a linear or a log axis keeps them apart.
        x = np.array(levels if all(map(_is_number, levels)) else range(len(levels)), float)
        log = bool(x[0] > 0 and x[-1] >= 20 * x[0] and np.median(x) < x[-1] / 3)
        if not log and len(x) > 2 and np.diff(x).min() < np.ptp(x) / (3 * len(x)) and len(x) <= 8:
            x = np.arange(len(levels), dtype=float)
        for solver, style in canvas.legend.items():
            if line := sorted(
                (x[levels.index(c.at[0])], *c.found) for c in own if c.solver == solver
            ):
                at, _, mean, _, low, high = np.array(line).T
                ax.vlines(at, low, high, color=style["color"], lw=1, alpha=0.6)
                ax.plot(at, mean, **style)
        fit(ax, "x", [x], log=log)
        if len(levels) <= 12 or not _is_number(levels[0]):
            ax.set_xticks(x, [_text(level) for level in levels])
        found = np.array([cell.found for cell in own])
        ends = found[:, 3:].clip(0, 1) if measure in SHARES else found[:, 3:]
        fit(ax, "y", [found[:, 1]], [ends], log=False if measure in SHARES else None)
    return canvas.finish()


@styled
def heat_map(
    results: Results,
    x: str,
    y: str,
    measure: str | None = None,
    *,
    average: bool = False,
    problems: Labels = None,
    solvers: Labels = None,
) -> Figure:
    """The mean of a measure over two settings of a grid. All panels share their colours.

    Args:
        results: Those of a study.
        x: The key of a `grid` along one axis.
        y: The key along the other.
        measure: "gap", "objective", "normalised", a diagnostic, or another from docs/report.md. By
            default the gap where the optimum is known, and else the objective.
        average: Whether to average each run over time first.
        problems: A label, or a list of them. By default, all.
        solvers: A label, or a list of them. By default, all.

    Example::

        figures.heat_map(results, "n0", "rho").savefig("heat_map.pdf")
    """
    cells, measure = _cells(results, [x, y], measure, average, problems, solvers)
    panels = list(dict.fromkeys((cell.problem, cell.solver) for cell in cells))
    columns, rows = (_levels([cell.at[i] for cell in cells]) for i in (0, 1))
    several = len({problem for problem, _ in panels}) > 1
    titles = [f"{solver}, {problem}" if several else solver for problem, solver in panels]
    canvas = Canvas(titles, short(x), short(y, 20), columns=3 if len(columns) <= 4 else 2)
    means = np.array([cell.found.mean for cell in cells])
    if not np.isfinite(means).any():
        raise NothingToDraw(f"There is nothing to draw: no run ends with {measure!r}.")
    low, high = np.nanmin(means), np.nanmax(means)
    norm = (colors.LogNorm if 0 < 100 * low < high else colors.Normalize)(low, high)
    for ax, panel in zip(canvas.axes, panels, strict=True):
        table = np.full((len(rows), len(columns)), np.nan)
        for cell in cells:
            if (cell.problem, cell.solver) == panel:
                table[rows.index(cell.at[1]), columns.index(cell.at[0])] = cell.found.mean
        edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
        mesh = ax.pcolormesh(*edges, table, cmap=colormaps["viridis"], norm=norm)
        ax.set_xticks(range(len(columns)), [_text(level) for level in columns])
        name_rows(ax, [_text(level) for level in rows])
        ax.grid(False)
        if len(columns) <= 6:
            for i, j in np.argwhere(np.isfinite(table)):
                ink = "black" if norm(table[i, j]) > 0.55 else "white"
                ax.text(j, i, f"{table[i, j]:.3g}", color=ink, ha="center", va="center", size=8)
    return canvas.finish(height=max(1.5, 0.25 * len(rows)), key=(mesh, axis_name(measure)))
