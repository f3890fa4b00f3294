"""A calibration's figures."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import first_findings
from raysopt.analysis.figures.canvas import COLOURS, Canvas, NothingToDraw, short, styled
from raysopt.analysis.figures.scales import fit, shares
from raysopt.analysis.findings import draws_of
from raysopt.analysis.results import Results
from raysopt.procedures.record import Row

__all__ = ["fit_to_data", "posterior", "posterior_pairs"]

_MODEL, _DATA = COLOURS[0], "#222222"
#: Two variables trade off if one tells this share of the other's variance in rank.
_TIED = 0.15


@styled
def fit_to_data(results: Results, *, most: int = 12, problem: str | None = None) -> Figure:
    """The data, against what the calibrated model predicts for them.

    Args:
        results: Those of a calibration.
        most: The largest number of outputs to show. Those that do not fit come first.
        problem: Its label, if the folder holds several.

    Example::

        figures.fit_to_data(fit.results).savefig("fit.pdf")
    """
    _, found = first_findings(results, "calibrate", problem)
    outputs = [output for output in found["outputs"] if output["category"] is None]
    outputs = sorted(outputs, key=lambda o: (o["name"] not in found["misfits"], o["index"] is None))
    if not (outputs := outputs[:most]):
        raise NothingToDraw("There is nothing to draw: the data have only labels and flags.")
    titles = [
        o["name"] + (": does not fit" if o["name"] in found["misfits"] else "") for o in outputs
    ]
    canvas = Canvas(titles, "")
    for ax, output in zip(canvas.axes, outputs, strict=True):
        _draw_fit(ax, output)
    canvas.legend["data"] = {"color": _DATA, "marker": "o", "linestyle": ""}
    canvas.legend["median"] = {"color": _MODEL}
    canvas.legend["50% of runs"] = {"color": _MODEL, "lw": 7, "alpha": 0.35}
    canvas.legend["95% of runs"] = {"color": _MODEL, "lw": 7, "alpha": 0.15}
    return canvas.finish(wide=len(outputs[0]["data"]) > 1)


def _draw_fit(ax: Axes, output: Row) -> None:
    index, data = output["index"] or [""], np.array(output["data"])
    lowest, low, median, high, highest = np.array(output["predicted"])
    is_named = isinstance(index[0], str) and not output["dates"]
    x = (
        np.arange(len(index))
        if is_named
        else np.array(index, "M8[us]" if output["dates"] else float)
    )
    if is_named or len(x) < 4:
        ax.vlines(x, lowest, highest, color=_MODEL, alpha=0.15, lw=14)
        ax.vlines(x, low, high, color=_MODEL, alpha=0.25, lw=14)
        ax.plot(x, median, "_", color=_MODEL, ms=14)
    else:
        ax.fill_between(x, lowest, highest, color=_MODEL, alpha=0.15, lw=0)
        ax.fill_between(x, low, high, color=_MODEL, alpha=0.25, lw=0)
        ax.plot(x, median, color=_MODEL)
    ax.plot(x, data, "o", color=_DATA, ms=3 if len(x) > 20 else 5, rasterized=len(x) > 1000)
    if is_named:
        ax.set_xticks(x, [short(name, 12) for name in index])
        ax.set_xlim(-0.5, len(x) - 0.5)
    elif output["dates"]:
        ax.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=7))
    else:
        fit(ax, "x", [x], log=False, whole=bool((x == x.round()).all()))
    fit(ax, "y", [data, median], [lowest, highest], log=False)


@styled
def posterior(results: Results, *, problem: str | None = None) -> Figure:
    """Each variable's distribution. Its range is the prior's, unless the draws fill under a tenth.

    Args:
        results: Those of a calibration.
        problem: Its label, if the folder holds several.

    Example::

        figures.posterior(fit.results).savefig("posterior.pdf")
    """
    draws, variables = _draws(results, problem)
    canvas = Canvas([v["name"] for v in variables], "", columns=4)
    for ax, variable in zip(canvas.axes, variables, strict=True):
        values = draws[variable["name"]]
        if options := variable.get("options"):
            chances = [np.mean([value == option for value in values]) for option in options]
            ax.bar(range(len(options)), chances, 0.7, color=_MODEL, alpha=0.7, lw=0)
            ax.set_xticks(range(len(options)), [short(option, 12) for option in options])
            shares(ax)
            continue
        low, high = _range(variable, values)
        step = variable.get("step", variable["type"] == "integer")
        if step and (high - low) / step <= 60:
            levels, counts = np.unique(values, return_counts=True)
            ax.bar(levels, counts, 0.8 * step, color=_MODEL, alpha=0.7, lw=0)
            low, high = low if variable.get("log") else low - step / 2, high + step / 2
        else:
            spaced = np.geomspace if variable.get("log") else np.linspace
            edges = spaced(values.min(), values.max(), 31).tolist()
            ax.hist(values, edges, color=_MODEL, alpha=0.7, lw=0)
        _scale(ax, "x", variable, low, high)
        ax.set_yticks([])
    return canvas.finish(height=1.3)


@styled
def posterior_pairs(results: Results, *, most: int = 6, problem: str | None = None) -> Figure:
    """The draws of the pairs of variables that trade off, the closest first.

    Args:
        results: Those of a calibration.
        most: The largest number of pairs to show.
        problem: Its label, if the folder holds several.

    Example::

        figures.posterior_pairs(fit.results).savefig("pairs.pdf")
    """
    draws, variables = _draws(results, problem)
    if not (pairs := trading_off(draws, variables)[:most]):
        raise NothingToDraw("There is nothing to draw: no two variables trade off.")
    canvas, rng = Canvas([""] * len(pairs), ""), np.random.default_rng(0)
    for ax, pair in zip(canvas.axes, pairs, strict=True):
        places = []
        for side, variable in zip("xy", pair, strict=True):
            values = draws[variable["name"]].to_numpy(float)[:1000]
            step = variable.get("step", variable["type"] == "integer")
            places.append(values + step * rng.uniform(-0.3, 0.3, len(values)))
            _scale(ax, side, variable, places[-1].min(), places[-1].max())
        ax.plot(*places, ".", color=_MODEL, alpha=0.3, mew=0, ms=5, rasterized=True)
        ax.set(xlabel=short(pair[0]["name"], 30), ylabel=short(pair[1]["name"], 30))
    return canvas.finish()


def trading_off(draws: pd.DataFrame, variables: list[Row]) -> list[tuple[Row, Row]]:
    """The pairs of numbers in which one tells much of the other, or of its spread, as on a ring."""
    numbers = [v for v in variables if "options" not in v]
    # A few stray draws of an integer that is all but known are no trade-off.
    numbers = [v for v in numbers if np.ptp(np.quantile(draws[v["name"]], [0.025, 0.975]))]
    ranks = {v["name"]: draws[v["name"]].rank(pct=True) for v in numbers}

    def told(a: Row, b: Row) -> float:
        tenths, other = (10 * ranks[a["name"]]).astype(int), ranks[b["name"]]
        views = (other, (other - 0.5).abs())
        return max(v.groupby(tenths).transform("mean").var() / (v.var() + 1e-9) for v in views)

    ties = [(max(told(a, b), told(b, a)), a, b) for a, b in combinations(numbers, 2)]
    return [(a, b) for tie, a, b in sorted(ties, key=lambda t: -t[0]) if tie > _TIED]


def _draws(results: Results, problem: str | None) -> tuple[pd.DataFrame, list[Row]]:
    label, _ = first_findings(results, "calibrate", problem)
    variables = results.study["problems"][label]["space"]["variables"]
    return draws_of(results, label), [v for v in variables if v["lower"] < v["upper"]]


def _range(variable: Row, values: pd.Series) -> tuple[float, float]:
    scaled = np.log if variable.get("log") else np.asarray
    bounds, drawn = (variable["lower"], variable["upper"]), (values.min(), values.max())
    is_narrow = np.ptp(scaled(drawn)) < 0.1 * np.ptp(scaled(bounds))
    return drawn if is_narrow else bounds


def _scale(ax: Axes, side: str, variable: Row, low: float, high: float) -> None:
    is_log = bool(variable.get("log")) and high > 4 * low
    fit(ax, side, [low, high], log=is_log, whole=variable["type"] == "integer")  # type: ignore[arg-type]
