"""`figures.curves`, and which points share one of its panels."""

import sys

import numpy as np
from matplotlib.figure import Figure

from raysopt.analysis.curves import curve_rows
from raysopt.analysis.design import Design, evenly
from raysopt.analysis.excerpt import Excerpt
from raysopt.analysis.figures.arguments import check_results, labels
from raysopt.analysis.figures.canvas import NothingToDraw
from raysopt.analysis.figures.series import BANDS, PLACES, Panels, draw_series
from raysopt.analysis.results import Results
from raysopt.errors import unknown


def curves(
    results: Results,
    output: str,
    by: str | None = None,
    *,
    band: str = "spread",
    replications: int | None = None,
    after_end: float | str | None = None,
    most: int = 12,
    problem: str | None = None,
) -> Figure:
    """A series at each point: its mean, a band, and a few whole replications.

    Args:
        results: Those of a sweep or an evaluation.
        output: The series' name.
        by: The variable whose levels share a panel. Each setting of the others gets a panel.
        band: "spread" holds 90% of the replications, and "interval" is the mean's 95% interval.
        replications: How many to draw whole at each point. By default three, or one if the panel
            would be crowded.
        after_end: As in `Results.curves`.
        most: The most panels, and the most curves in one. They are chosen evenly.
        problem: Its label, if the folder holds several.

    Example::

        figures.curves(results, "wolves", by="birth").savefig("wolves.pdf")
    """
    check_results(results)
    if band not in BANDS:
        raise unknown("band", band, BANDS)
    design = Design(results, labels(problem, results.study["problems"], "problem")[0])
    if not len(design.rows):
        raise NothingToDraw("There is nothing to draw: no point has been observed.")
    panels = panels_of(design, by, max(most, 1), max(most, 1))
    part = Excerpt(results, rows_in(panels), sys.maxsize, series=True)
    found = curve_rows(part, output, after_end=after_end, most=PLACES)
    return draw_series(part, output, found, panels, band, replications)


def panels_of(design: Design, by: str | None, most_panels: int, most_curves: int) -> Panels:
    """Points that form no grid, or that have labels, share a panel if they are few."""
    if by is not None:
        design.check(by)
    elif len(design.codes.columns) and not design.labels.any():
        by = design.codes.columns[-1]
    others = [name for name in design.codes if name != by]
    if by is None or not (design.codes[others].duplicated().any() if others else True):
        rows = design.rows if by is None else design.codes[by].sort_values(kind="stable").index
        if len(rows) <= most_curves:
            return {"": _named(design, rows)}
        return {name: {"": row} for name, row in _named(design, evenly(rows, most_panels)).items()}

    codes = design.codes[design.codes[by].isin(evenly(np.unique(design.codes[by]), most_curves))]
    groups = codes.groupby(others, sort=False).ngroup() if others else 0 * codes[by]
    panels = {}
    for group in evenly(groups.unique(), most_panels):
        rows = codes[by][groups == group].sort_values().index
        panels[design.setting(rows[0], others)] = {design.setting(row, [by]): row for row in rows}
    return panels


def rows_in(panels: Panels) -> list[int]:
    return [row for panel in panels.values() for row in panel.values()]


def _named(design: Design, rows: list[int] | np.ndarray) -> dict[str, int]:
    """Two points may have one label."""
    names = [design.name(row) for row in rows]
    return {
        name if names.count(name) == 1 else f"{name} (point {design.numbers[row]})": row
        for name, row in zip(names, rows, strict=True)
    }
