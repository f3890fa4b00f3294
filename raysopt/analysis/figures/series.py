"""A series output at some points: its mean, a band, and a few whole replications."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raysopt.analysis.curves import replications_of
from raysopt.analysis.dataset import Dataset
from raysopt.analysis.design import evenly
from raysopt.analysis.figures.canvas import Canvas, NothingToDraw, look, name_rows, short, styled
from raysopt.analysis.figures.intervals import error_bars
from raysopt.analysis.figures.scales import fit, thinned
from raysopt.model.reductions import holds_between_events
from raysopt.model.shapes import Series

#: For each panel's title, each curve's name and its point's row in `points`.
Panels = Mapping[str, Mapping[str, int]]

BANDS = {"spread": ["q05", "q95"], "interval": ["ci_low", "ci_high"]}
KEY = (
    "A thick line or a dot is the mean, a band or a bar holds 90% of the replications, and a thin "
    "line is one whole replication. A mean ends with the shortest replication, unless the problem "
    "declares what follows, with after_end."
)
#: The most places of the index that a figure needs.
PLACES = 600
NO_CURVE = "A mean ends with the shortest replication, and one is empty. Declare after_end."
_MOST_NAMES = 25
#: So many replications are drawn whole, unless each crosses its range more often than this.
_WHOLE, _MOST_SWINGS = 3, 12


@styled
def draw_series(
    data: Dataset,
    name: str,
    curves: pd.DataFrame,
    panels: Panels,
    band: str = "spread",
    replications: int | None = None,
    vertices: int = 10**6,
) -> Figure:
    """`curves` is from `curve_rows`. All lines together have about so many `vertices` at most."""
    count = sum(map(len, panels.values()))
    is_named = curves["index"].dtype.kind not in "iufM"
    if curves.empty:
        raise NothingToDraw(f"{name} has no curve. {NO_CURVE}")
    axes = (short(name), "") if is_named else (_index_name(curves["index"]), short(name))
    canvas = Canvas(list(panels), *axes)
    labels = dict.fromkeys(label for panel in panels.values() for label in panel)
    styles: dict[str, Mapping[str, Any]] = {label: look(i) for i, label in enumerate(labels)}
    canvas.legend = styles if len(styles) > 1 else {}
    if is_named:
        return _by_name(canvas, curves, panels, styles, BANDS[band])

    whole = _first_replications(data, name, _WHOLE if replications is None else replications)
    paths = [one.values for own in whole.values() for one in own]
    is_jagged = bool(paths) and np.median([*map(_swings, paths)]) > _MOST_SWINGS
    if replications is None and (is_jagged or len(styles) > _WHOLE):
        whole = {row: own[:1] for row, own in whole.items()}  # more would hide the means
    most = max(vertices // (count * (3 + max(map(len, whole.values()), default=0))), 40)
    steps = any(holds_between_events(one) for own in whole.values() for one in own)
    drawn: dict[str, Any] = {"drawstyle": "steps-post" if steps else "default"}
    drawn["alpha"] = 0.4 if is_jagged else 0.65
    for ax, panel in zip(canvas.axes, panels.values(), strict=True):
        fit(ax, "y", [curves["mean"], *paths], [curves[BANDS[band]]], log=False)
        for label, row in panel.items():
            own, colour = curves[curves.index == row], styles[label]["color"]
            own = own.iloc[thinned(len(own), most)]
            low, high = own[BANDS[band]].to_numpy().T.clip(*ax.get_ylim())  # a side may be open
            ax.fill_between(own["index"], low, high, color=colour, alpha=0.14, lw=0)
            for one in whole.get(row, ()):
                ax.plot(*_outline(one, most), color=colour, lw=0.6, **drawn)
            marks = max(len(own) // 5, 1)
            ax.plot(own["index"], own["mean"], lw=2, markevery=marks, zorder=3, **styles[label])
    _share_x(canvas.axes, curves["index"].dtype.kind)
    return canvas.finish(height=2.8 if len(panels) == 1 else 2.2, wide=True)


def _index_name(index: pd.Series) -> str:
    """An index's own name is not stored. Dates need none."""
    if index.dtype.kind == "M":
        return ""
    return "step" if index.dtype.kind in "iu" and index.min() == 0 else "index"


def _swings(values: np.ndarray) -> float:
    """How many times its range a path travels."""
    values = values[np.isfinite(values)]
    span = np.ptp(values) if len(values) else 0
    return np.abs(np.diff(values)).sum() / span if span else 0.0


def _first_replications(data: Dataset, name: str, count: int) -> dict[int, list[Series]]:
    found = defaultdict(list)
    for point, replication, series in replications_of(data, name) if count else ():
        if replication < count:  # a copy, which does not keep its whole file in memory
            found[point].append(Series(series.index.copy(), series.values.copy()))
    return found


def _outline(series: Series, most: int) -> tuple[np.ndarray, np.ndarray]:
    """A long series by the least and the greatest value of each stretch, which keeps its peaks."""
    places = np.arange(len(series.values))
    if len(places) > most:
        values, stretches = np.nan_to_num(series.values), np.array_split(places, most // 2)
        ends = [own[[values[own].argmin(), values[own].argmax()]] for own in stretches]
        places = np.unique([*ends, places[[0, -1]]])
    return series.index[places], series.values[places]


def _share_x(axes: list[Axes], kind: str) -> None:
    ends = [ax.dataLim.intervalx for ax in axes]
    for ax in axes:
        fit(ax, "x", ends, log=False, whole=kind in "iu")
        if kind == "M":
            locator = dates.AutoDateLocator(minticks=3, maxticks=7)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _by_name(
    canvas: Canvas, curves: pd.DataFrame, panels: Panels, styles: dict[str, Any], band: list[str]
) -> Figure:
    """Names have no order, so each gets a dot and a bar."""
    names = evenly(curves["index"].unique(), _MOST_NAMES)
    widest = max(map(len, panels.values()))
    for ax, panel in zip(canvas.axes, panels.values(), strict=True):
        fit(ax, "x", [curves["mean"]], [curves[band]], log=False)
        for i, (label, row) in enumerate(panel.items()):
            own = curves[curves.index == row].set_index("index").reindex(names)
            places = np.arange(len(names)) + 0.7 * ((i + 0.5) / len(panel) - 0.5)
            ax.plot(own["mean"], places, **styles[label] | {"linestyle": "none"})
            low, high = own[band].to_numpy().T
            error_bars(ax, "x", places, low, high, styles[label]["color"])
        name_rows(ax, names)
    return canvas.finish(height=0.3 + len(names) * (0.1 + 0.08 * widest), wide=True)
