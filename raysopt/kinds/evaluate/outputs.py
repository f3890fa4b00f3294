"""What is known of each output at each point, and the short table that shows it."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import objective_of
from raysopt.analysis.design import Design
from raysopt.analysis.observations import Measured
from raysopt.analysis.tables import number
from raysopt.stats.intervals import Estimate
from raysopt.store.estimates import ENDINGS
from raysopt.store.frames import natural_order
from raysopt.store.schema import outputs_from

#: The most outputs that a table shows.
MOST_OUTPUTS = 40
_KEY = "A mean's 95% interval lies within ± of it."
_UNBOUNDED = ' "± ?" says that too little was seen to bound it.'


def estimates_of(data: Dataset, problem: str) -> dict[str, pd.DataFrame]:
    """For each output, the fields of `Estimate` by row of `points`. The objective comes first."""
    rows = np.flatnonzero(data._point_rows["problem"].to_numpy() == problem)
    points, found = data._point_rows.take(rows), {}
    if points["mean"].null_count < len(rows):
        columns = {field: points[field].to_numpy() for field in Estimate._fields}
        found[objective_of(data.study["problems"][problem])] = pd.DataFrame(columns, rows)
    maps = [outputs_from(points[f"outputs{ending}"]) for ending in ("_n", *ENDINGS)]
    for name in sorted(maps[1], key=lambda name: (' == "' in name, natural_order(name))):
        parts = (own.get(name, np.nan) for own in maps)
        found.setdefault(name, pd.DataFrame(dict(zip(Estimate._fields, parts, strict=True)), rows))
    return found


def means_of(measured: Measured) -> pd.Series:
    present = (own[~np.isnan(own)] for own in measured.values)
    return pd.Series([own.mean() if len(own) else np.nan for own in present], measured.points)


def about(data: Dataset, design: Design, rows: Sequence[int]) -> dict[str, list[object]]:
    """The columns that say which points these are, and how much they were observed."""
    points = data._point_rows.take(np.asarray(rows, int))
    ours = {"n": points["n"].to_pylist()}
    for name in ("failures", "verdict"):
        if any(values := points[name].to_pylist()):
            ours[name] = values
    first = {"point": design.numbers[rows].tolist()}
    if design.labels.any():
        first["label"] = design.labels[rows].tolist()
    variables = {
        f"x_{name}" if name in first | ours else name: design.values[name][rows].tolist()
        for name in (design.codes if len(design.rows) > 1 else design.values)
    }
    return first | variables | ours


def cells(found: pd.DataFrame, exact: bool) -> list[str]:
    """Each estimate as "12.3 ± 0.4". An interval may be lopsided, and its longer side is given."""
    return [_cell(Estimate(*row), exact) for row in found.itertuples(index=False)]


def _cell(found: Estimate, exact: bool) -> str:
    if exact or found.n < 2 or not math.isfinite(found.mean):
        return number(found.mean)
    if found.std_error == 0:
        return f"{number(found.mean)} in all"
    if math.isinf(found.reach):
        return f"{number(found.mean, found.std_error)} ± ?"
    return f"{number(found.mean, found.reach)} ± {number(found.reach, found.reach)}"


def key_to(texts: Sequence[str]) -> str:
    """What the cells of a table mean."""
    if not any("±" in text for text in texts):
        return ""
    return _KEY + (_UNBOUNDED if any(text.endswith("?") for text in texts) else "")
