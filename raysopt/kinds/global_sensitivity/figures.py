"""A global sensitivity's figures."""

import numpy as np
from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import first_findings, labels
from raysopt.analysis.figures.canvas import COLOURS, Canvas, NothingToDraw, name_rows, short, styled
from raysopt.analysis.figures.scales import fit, shares
from raysopt.analysis.results import Results
from raysopt.procedures.record import Row

__all__ = ["main_effects", "sobol_indices"]

_LOOKS = {"total": ("in all", COLOURS[0], -0.18), "first_order": ("alone", COLOURS[4], 0.18)}


@styled
def sobol_indices(
    results: Results, output: str | None = None, *, most: int = 20, problem: str | None = None
) -> Figure:
    """The inputs, ranked by their shares of the variance of an output's mean.

    Args:
        results: Those of a global sensitivity.
        output: By default the first.
        most: The largest number of inputs to show.
        problem: Its label, if the folder holds several.

    Example::

        figures.sobol_indices(ro.load("results/drivers"), "deaths").savefig("drivers.pdf")
    """
    inputs, found, order = _ranked(results, output, most, problem)
    canvas = Canvas([""], f"Share of the variance of the mean of {short(found['name'], 30)}")
    [ax], rows = canvas.axes, np.arange(len(order))
    for index, (label, colour, offset) in _LOOKS.items():
        value, low, high = np.array(found[index])[:, order]
        ax.barh(rows + offset, value, 0.34, color=colour, alpha=0.55, lw=0)
        ax.hlines(rows + offset, low, high, colors=colour, lw=1.2)
        canvas.legend[label] = {"color": colour, "lw": 6, "alpha": 0.55}
    shares(ax, "x")
    name_rows(ax, [inputs[i]["name"] for i in order])
    return canvas.finish(height=0.34 * len(order) + 0.2, wide=True)


@styled
def main_effects(
    results: Results, output: str | None = None, *, most: int = 12, problem: str | None = None
) -> Figure:
    """An output's mean against each input, averaged over the others. All panels share one scale.

    Args:
        results: Those of a global sensitivity.
        output: By default the first.
        most: The largest number of inputs to show.
        problem: Its label, if the folder holds several.

    Example::

        figures.main_effects(ro.load("results/drivers"), "deaths").savefig("effects.pdf")
    """
    inputs, found, order = _ranked(results, output, most, problem)
    order = order[[bool(inputs[i]["values"]) for i in order]]
    if not len(order):
        raise NothingToDraw("Inputs that are drawn together have no curve.")
    canvas = Canvas([inputs[i]["name"] for i in order], "", short(found["name"], 30), columns=4)
    effects = [np.array(found["effects"][i]) for i in order]
    for ax, i, (mean, low, high) in zip(canvas.axes, order, effects, strict=True):
        values = inputs[i]["values"]
        is_choice = isinstance(values[0], str)
        x = np.arange(len(values)) if is_choice else np.array(values)
        if is_choice or len(x) <= 12:
            ax.vlines(x, low, high, color=COLOURS[0])
            ax.plot(x, mean, "o" if is_choice else "o-", color=COLOURS[0])
        else:
            ax.fill_between(x, low, high, color=COLOURS[0], alpha=0.18, lw=0)
            ax.plot(x, mean, color=COLOURS[0])
        if is_choice:
            ax.set_xticks(x, [short(value, 12) for value in values])
            ax.set_xlim(-0.5, len(x) - 0.5)
        else:
            fit(ax, "x", [x], log=inputs[i]["log"], whole=bool((x == x.round()).all()))
        fit(ax, "y", effects, log=False)
    return canvas.finish(height=1.6)


def _ranked(
    results: Results, output: str | None, most: int, problem: str | None
) -> tuple[list[Row], Row, np.ndarray]:
    """The inputs, an output's findings, and the places of the inputs that matter most to it."""
    _, found = first_findings(results, "global-sensitivity", problem)
    outputs = {each["name"]: each for each in found["outputs"]}
    own = outputs[labels(output, outputs, "output")[0]]
    return (
        found["inputs"],
        own,
        np.argsort(-np.array(own["total"][0]), kind="stable")[: max(most, 1)],
    )
