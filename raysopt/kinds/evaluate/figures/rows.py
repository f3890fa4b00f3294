"""The page's figures that have a panel for each output, and a row for each effect or point."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raysopt.analysis.figures.canvas import COLOURS, GREY, Canvas, name_rows, short, styled
from raysopt.analysis.figures.intervals import error_bars
from raysopt.analysis.figures.scales import fit, shares
from raysopt.stats.intervals import Estimate
from raysopt.stats.pairing import is_clear

_BINS = 30
_MOST_LABELS = 8


@styled
def draw_effects(effects: Mapping[str, Mapping[str, Estimate]]) -> Figure:
    """By output and by the name of the change. What is not clear is grey."""
    names = list(dict.fromkeys(name for own in effects.values() for name in own))
    canvas, rows = Canvas(list(effects), "Difference"), np.arange(len(names))
    for ax, own in zip(canvas.axes, effects.values(), strict=True):
        found = [own.get(name, Estimate(0, np.nan)) for name in names]
        _, mean, _, low, high = np.array(found).T
        colours = [COLOURS[0] if is_clear(one) else GREY for one in found]
        ax.axvline(0, color=GREY, lw=1, zorder=1)
        ax.scatter(mean, rows, 18, colours, zorder=3)
        span = np.ptp(np.append(mean[np.isfinite(mean)], 0.0))  # room for the arrows
        room = [(mean - span / 3)[low == -np.inf], (mean + span / 3)[high == np.inf]]
        fit(ax, "x", [mean, 0.0], [low, high, *room], log=False)
        error_bars(ax, "x", rows, low, high, colours)
    return _finished(canvas, names, 0.19)


@styled
def draw_distributions(values: Mapping[str, Sequence[np.ndarray]], names: list[str]) -> Figure:
    """A histogram for each point, since a box plot would hide that an output has two modes."""
    canvas = Canvas(list(values), "")
    for ax, samples in zip(canvas.axes, values.values(), strict=True):
        samples = [own[np.isfinite(own)] for own in samples]
        edges = _edges(np.concatenate(samples))
        for row, own in enumerate(samples):
            if len(own):
                counts = np.histogram(own, edges)[0]
                heights = np.where(counts, np.maximum(0.75 * counts / counts.max(), 0.06), 0)
                base = row + 0.35
                ax.stairs(base - heights, edges, baseline=base, fill=True, color=COLOURS[5])
                ax.plot(own.mean(), base, marker="^", color="black", markersize=3.5)
        fit(ax, "x", [edges], log=False)
    return _finished(canvas, names, 0.26)


def _edges(values: np.ndarray) -> np.ndarray:
    """Bins for whole numbers hold equally many of them."""
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if (values % 1 == 0).all() and max(-low, high) < 1e12:
        width = np.ceil((high - low + 1) / _BINS)
        return np.arange(low - 0.5, high + width, width)
    margin = 1e-9 * max(-low, high)
    return np.linspace(low - margin, high + margin, _BINS + 1)


@styled
def draw_shares(table: pd.DataFrame, names: list[str]) -> Figure:
    """`table` has a row for each point, and a column for each label."""
    table = table[table.sum().nlargest(_MOST_LABELS).index].fillna(0)
    canvas = Canvas([""], "Share of the replications")
    [ax], left = canvas.axes, np.zeros(len(table))
    parts = {str(label): own.to_numpy() for label, own in table.items()}
    if (rest := 1 - table.sum(axis=1).to_numpy()).max() > 1e-9:
        parts["(other)"] = rest
    for (label, widths), colour in zip(parts.items(), COLOURS, strict=False):
        ax.barh(range(len(table)), widths, 0.75, left, color=colour)
        canvas.legend[short(label, 24)] = {"color": colour, "linewidth": 6}
        left = left + widths
    shares(ax, "x")
    return _finished(canvas, names, 0.2)


def _finished(canvas: Canvas, names: list[str], inches: float) -> Figure:
    """Only the first panel of each line names the rows."""
    for i, ax in enumerate(canvas.axes):
        name_rows(ax, [""] * len(names) if i % canvas.columns else names)
    return canvas.finish(height=inches * len(names) + 0.25)
