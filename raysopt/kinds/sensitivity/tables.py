"""A sensitivity's table: what each move and each scenario changes."""

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import Entry, main_pairs, sign_of
from raysopt.analysis.judged import Judged, Point, columns_of, half_width, variable_names
from raysopt.analysis.kind_tables import Tables, stacked
from raysopt.kinds.sensitivity.scenarios import scenario_rows
from raysopt.model.failures import mostly_fails
from raysopt.stats.comparisons import ROUNDING
from raysopt.store.description import Labels

#: The statuses of its points.
CASES = ("base", "move", "scenario")
BETTER, WORSE, SAME, UNCLEAR = "better", "worse", "no change", "no clear change"


class SensitivityTables(Tables):
    def summary(self) -> pd.DataFrame:
        return stacked([sensitivity(self.data, run) for run in main_pairs(self.data.study)])

    @property
    def variables(self) -> set[str]:
        return set(variable_names(self.data.study).values())


def cases_of(data: Dataset, run: Labels | None = None) -> Judged:
    """A run's points, with its scenarios beside them."""
    run = run or main_pairs(data.study)[0]
    return Judged(data, run, scenario_rows(data, run))


def sensitivity(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for the point, each move and each scenario. The interval is of the difference."""
    judged = cases_of(data, run)
    points, base = judged.having(*CASES), judged.first("base", "best")
    found = columns_of(points, "n", "mean", "difference")
    half = np.array([half_width(p["difference_se"], [p, base or p]) for p in points])
    half[[point["status"] == "base" for point in points]] = 0.0
    found["ci_low"], found["ci_high"] = found["difference"] - half, found["difference"] + half
    found["change"] = [
        _change(point, width, judged.problem) for point, width in zip(points, half, strict=True)
    ]
    parts = [
        columns_of(points, "problem", "case", "status"),
        judged.variables(*CASES),
        found,
        columns_of(points, "verdict"),
        judged.outputs(*CASES, differences=True),
    ]
    return pd.concat(parts, axis=1)


def _change(point: Point, half: float, problem: Entry) -> str | None:
    cost, rounding = sign_of(problem) * point["difference"], ROUNDING * abs(point["mean"])
    if point["status"] == "base" or np.isnan(cost):
        return None
    stood_in = problem["fingerprint"].get("failure_value") is not None
    if not stood_in and mostly_fails(point["failures"], point["failures"] + point["n"]):
        return WORSE
    if abs(cost) + half <= rounding:
        return SAME
    if not abs(cost) > half:  # also without an interval
        return UNCLEAR
    return WORSE if cost > 0 else BETTER
