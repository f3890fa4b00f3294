"""The curves on an evaluation's page, and the warm-up of those that settle."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from raysopt.analysis.curves import curve_rows
from raysopt.analysis.dataset import Dataset
from raysopt.analysis.design import level_text
from raysopt.analysis.excerpt import Excerpt
from raysopt.analysis.figures.series import KEY, NO_CURVE, PLACES, draw_series
from raysopt.analysis.report.parts import Part, Plot, listed
from raysopt.errors import RaysoptError
from raysopt.kinds.evaluate.figures.panels import panels_of, rows_in
from raysopt.kinds.evaluate.overview import Overview
from raysopt.stats.warm_up import SHORTEST, warm_up

_MOST_SERIES, _MOST_PANELS, _MOST_CURVES, _MOST_REPLICATIONS = 6, 6, 4, 1000
#: What the lines of all the page's curves may have. A vertex takes about 33 bytes.
_VERTICES = 60_000


def curves_section(data: Dataset, view: Overview, share: int) -> Iterator[Part]:
    """`share` is the number of problems that share the page."""
    if not (names := view.series[: max(_MOST_SERIES // share, 1)]):
        return
    panels = panels_of(view.design, None, _MOST_PANELS, _MOST_CURVES)
    rows, total = rows_in(panels), len(view.design.rows)
    part = Excerpt(data, rows, _MOST_REPLICATIONS, series=True)
    some = f" These are {len(rows)} of the {total:,} points." if len(rows) < total else ""
    some += f" The first {part.most:,} replications of each were used." if part.is_cut else ""
    yield KEY + some
    vertices = _VERTICES // share // max(len(names), 3)
    for i, name in enumerate(names, 1):
        try:
            curves = curve_rows(part, name, most=PLACES)
        except RaysoptError as error:
            yield f"{name} is not drawn. {error}"
            continue
        draw = partial(draw_series, part, name, curves, panels, vertices=vertices)
        if curves.empty:
            yield f"{name} is not drawn. {NO_CURVE}"
        else:
            yield Plot(f"curves-{i}", name, _warm_up(name, curves), draw)
    if rest := view.series[len(names) :]:
        yield f"figures.curves draws the other series: {listed(rest, 10)}."


def _warm_up(name: str, curves: pd.DataFrame) -> str:
    """The longest that any of the points needs."""
    if curves["index"].dtype.kind not in "iufM":
        return ""
    starts = []
    for _, own in curves[np.isfinite(curves["mean"])].groupby(level=0):
        if len(own) >= SHORTEST:
            dropped = warm_up(own["mean"].to_numpy(), (own["q95"] - own["q05"]).to_numpy())
            starts.append(None if dropped is None else own["index"].iloc[dropped])
    if not starts:
        return ""
    opening = "If it is meant to settle,"
    if unsettled := starts.count(None):
        where = f" at {unsettled} of these points" if unsettled < len(starts) else ""
        return f"{opening} the run is too short{where}: MSER finds no warm-up in its first half."
    if (start := max(starts)) == curves["index"].min():  # type: ignore[type-var]
        return f"{opening} MSER finds that it needs no warm-up."
    place = level_text(start)
    example = f", as in mean({name}[{place}:])" * (curves["index"].dtype.kind != "M")
    return f"{opening} MSER suggests a warm-up until {place}{example}."
