"""One optimization over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

from raysopt.analysis.described import objective_of, of_pair
from raysopt.analysis.figures.arguments import labels, require
from raysopt.analysis.figures.canvas import COLOURS, GREY, Canvas, NothingToDraw, short, styled
from raysopt.analysis.figures.intervals import error_bars
from raysopt.analysis.figures.scales import fit, is_geometric, thinned
from raysopt.analysis.results import Results
from raysopt.stats import bootstrap
from raysopt.store.schema import KEYS, matrix_from, outputs_from

__all__ = ["search_progress", "variable_paths"]

_STRETCHES = 50
_MOST_PATHS = 9
_MOST_NAMED = 30


def _pair(results: Results, problem: str | None, solver: str | None) -> Mapping[str, Any]:
    require(results, "optimize")
    problem = labels(problem, results.study["problems"], "problem")[0]
    pairs = {p["solver"]: p for p in results.study["pairs"] if p["problem"] == problem}
    return pairs[labels(solver, pairs, "solver")[0]]


def _own(rows: pa.Table, pair: Mapping[str, Any]) -> pa.Table:
    return of_pair(rows, (pair["problem"], pair["solver"]))


def _trace(results: Results, pair: Mapping[str, Any]) -> tuple[pa.Table, np.ndarray, bool]:
    """Its rows, their checkpoints, and whether those need a log axis."""
    trace = _own(results._table("trace"), pair).filter(pc.field("x").is_valid())
    if len(trace) < 2:
        raise NothingToDraw("There is nothing to draw: the search has not reached a checkpoint.")
    log = is_geometric(trace["observations"].to_numpy())
    trace = trace.take(thinned(len(trace), 1000)[int(log) :])
    return trace, trace["observations"].to_numpy(), log


@styled
def search_progress(
    results: Results, *, problem: str | None = None, solver: str | None = None
) -> Figure:
    """What the search saw and believed, the truth if it is known, and the final estimate.

    Args:
        results: Those of an optimization.
        problem: Its label, if the folder holds several.
        solver: Its label, if the folder holds several.

    Example::

        figures.search_progress(best.results).savefig("search_progress.pdf")
    """
    pair = _pair(results, problem, solver)
    trace, times, log = _trace(results, pair)
    name = objective_of(results.study["problems"][pair["problem"]])
    canvas = Canvas([""], "Observations", "Objective" if name == "objective" else short(name, 30))
    [ax], lines, bands = canvas.axes, [], []

    def draw(label: str, x: Any, y: Any, **style: Any) -> None:
        if np.isfinite(y).any():
            ax.plot(x, y, **style)
            lines.append(y)
            canvas.legend[label] = style

    seen = _own(results._table("observations", [*KEYS, "purpose", "value"]), pair)
    values = seen.filter(pc.field("purpose") == "search")["value"].to_numpy()
    if pair["record"] == "all" and len(values):
        space = np.geomspace if log else np.linspace
        ends = np.unique(
            space(max(1, min(len(values) / _STRETCHES, times[1])), len(values), _STRETCHES)
            .round()
            .astype(int)
        )
        low, middle, high = np.array(
            [
                [bootstrap.quantile(level)(stretch, 0) for level in (0.25, 0.5, 0.75)]
                for stretch in np.split(values, ends[:-1])
            ]
        ).T
        ax.fill_between(ends, low, high, color=GREY, alpha=0.2, lw=0)
        draw("observed: median and quartiles", ends, middle, color=GREY, linewidth=1)
    believed = outputs_from(trace["diagnostics"]).get("estimate", np.nan)
    draw("the solver's estimate", times, believed, color=COLOURS[4], linewidth=1.2)
    exact = np.where(trace["objective_se"].to_numpy() == 0, trace["objective"].to_numpy(), np.nan)
    if np.isfinite(exact).sum() > 1:
        draw("exact, at the recommendation", times, exact, color=COLOURS[0], drawstyle="steps-post")
    optimum = results.study["problems"][pair["problem"]]["optimum"]
    if isinstance(optimum, int | float):
        draw("optimum", times[[0, -1]], [optimum] * 2, color="black", linewidth=1, linestyle=":")
    for run in _own(results._table("runs"), pair).to_pylist():
        middle, low, high = np.array([run["estimate"], run["ci_low"], run["ci_high"]], float)
        bands.append([low, high])
        draw("final estimate", times[-1:], [middle], color=COLOURS[1], marker="D", linestyle="none")
    if not lines:
        raise NothingToDraw("There is nothing to draw: the search recorded no value.")
    fit(ax, "x", [times], log=log, whole=True)
    fit(ax, "y", lines, bands)
    for low, high in bands:
        error_bars(ax, "y", times[-1], low, high, COLOURS[1])
    return canvas.finish(height=2.8, wide=True)


@styled
def variable_paths(
    results: Results, *, problem: str | None = None, solver: str | None = None
) -> Figure:
    """Each variable of the recommendation over time; many of them share one picture.

    Args:
        results: Those of an optimization.
        problem: Its label, if the folder holds several.
        solver: Its label, if the folder holds several.

    Example::

        figures.variable_paths(best.results).savefig("variable_paths.pdf")
    """
    pair = _pair(results, problem, solver)
    trace, times, log = _trace(results, pair)
    variables = results.study["problems"][pair["problem"]]["space"]["variables"]
    paths = matrix_from(trace["x"]).T
    if len(variables) > _MOST_PATHS:
        return _picture(variables, paths, times, log)
    canvas = Canvas([v["name"] for v in variables], "Observations")
    for ax, variable, path in zip(canvas.axes, variables, paths, strict=True):
        ax.plot(times, path, color=COLOURS[0], drawstyle="steps-post")
        fit(ax, "x", [times], log=log, whole=True)
        fit(ax, "y", [path], log=False, whole=variable["type"] != "real")
        if variable["type"] == "choice":
            met = np.unique(path).astype(int)
            met = met[thinned(len(met), 8)]
            ax.set_yticks(met, [short(variable["options"][i], 20) for i in met])
    return canvas.finish(height=1.5)


def _picture(
    variables: list[dict[str, Any]], paths: np.ndarray, times: np.ndarray, log: bool
) -> Figure:
    names, scaled = [v["name"] for v in variables], []
    for variable, path in zip(variables, paths, strict=True):
        low, high = np.array([variable.get("lower"), variable.get("upper")], float)
        low, high = np.fmin(low, path.min()), np.fmax(high, path.max())
        scaled.append((path - low) / ((high - low) or 1))
    canvas = Canvas([""], "Observations")
    [ax] = canvas.axes
    edges = np.append(times, times[-1] * (1.1 if log else 1.01))
    mesh = ax.pcolormesh(
        edges,
        np.arange(len(names) + 1) - 0.5,
        scaled,
        cmap="Blues",
        vmin=0,
        vmax=1,
        rasterized=True,
    )
    fit(ax, "x", [times], log=log, whole=True)
    ax.set_xlim(edges[0], edges[-1])
    named = np.arange(0, len(names), -(-len(names) // _MOST_NAMED))
    ax.set_yticks(named, [short(names[i]) for i in named])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.grid(False)
    return canvas.finish(
        height=0.16 * len(named) + 0.4, wide=True, key=(mesh, "From its least to its greatest")
    )
