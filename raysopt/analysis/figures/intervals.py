"""Draws intervals, of which a side may be open."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from raysopt.analysis.figures.scales import Side


def error_bars(ax: Axes, along: Side, places: Any, low: Any, high: Any, colours: Any) -> None:
    """Call it after `fit`. An open side runs to the axis' end, and has an arrowhead there."""
    places, low, high = (np.atleast_1d(np.asarray(a, float)) for a in (places, low, high))
    colours = np.broadcast_to(colours, len(places))
    ends = ax.get_xlim() if along == "x" else ax.get_ylim()
    draw = ax.hlines if along == "x" else ax.vlines
    draw(places, np.maximum(low, ends[0]), np.minimum(high, ends[1]), colors=list(colours))
    heads = "<>" if along == "x" else "v^"
    for is_open, end, head in zip((low == -np.inf, high == np.inf), ends, heads, strict=True):
        if is_open.any():
            tips = np.full(is_open.sum(), end), places[is_open]
            x, y = tips if along == "x" else tips[::-1]
            ax.scatter(x, y, 20, list(colours[is_open]), marker=head, clip_on=False)
