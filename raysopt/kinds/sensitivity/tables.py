"""A sensitivity's table: what each move and each scenario changes."""

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import known_of, main_pairs, sign_of
from raysopt.analysis.judged import Judged, Point, columns_of, difference_at, variable_names
from raysopt.analysis.kind_tables import Tables, stacked
from raysopt.analysis.wording import is_tail
from raysopt.kinds.sensitivity.scenarios import scenario_rows
from raysopt.model.expressions import read_statistic
from raysopt.model.failures import mostly_fails
from raysopt.stats.intervals import ROUNDING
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
    points = judged.having(*CASES)
    found = columns_of(points, "n", "mean")
    differences = np.reshape([difference_at(point)[1:] for point in points], (-1, 4))
    found[["difference", "std_error", "ci_low", "ci_high"]] = differences
    found["change"] = [_change(point, judged) for point in points]
    parts = [
        columns_of(points, "problem", "case", "status"),
        judged.variables(*CASES),
        found,
        columns_of(points, "verdict"),
        judged.outputs(*CASES, differences=True),
    ]
    return pd.concat(parts, axis=1)


def _change(point: Point, judged: Judged) -> str | None:
    if point["status"] == "base":
        return None
    stood_in = judged.problem["fingerprint"].get("failure_value") is not None
    if not stood_in and mostly_fails(point["failures"], point["failures"] + point["n"]):
        return WORSE
    cost = difference_at(point).times(sign_of(judged.problem))
    if np.isnan(cost.mean):
        return None
    if cost.std_error == 0 and abs(cost.mean) <= ROUNDING * abs(point["mean"]):
        if _is_certain(judged):
            return SAME
        return UNCLEAR if is_tail(judged.objective) else f"the same in all {cost.n:,}"
    if cost.ci_low > 0:
        return WORSE
    return BETTER if cost.ci_high < 0 else UNCLEAR


def _is_certain(judged: Judged) -> bool:
    """Whether the objective is declared to have no noise."""
    names = [term.text for term in read_statistic(judged.objective).terms]
    return known_of(judged.problem, judged.objective).deterministic or all(
        known_of(judged.problem, name).deterministic for name in names
    )
