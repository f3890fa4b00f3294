"""A trade-off's table: the answer under each limit, and what each step costs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import main_pairs, sign_of
from raysopt.analysis.judged import Judged, Point, columns_of, variable_names
from raysopt.analysis.kind_tables import Tables, stacked
from raysopt.store.description import Labels


class TradeoffTables(Tables):
    def summary(self) -> pd.DataFrame:
        return stacked([tradeoff(self.data, run) for run in main_pairs(self.data.study)])

    @property
    def variables(self) -> set[str]:
        return set(variable_names(self.data.study).values())


def tradeoff(data: Dataset, run: Labels | None = None) -> pd.DataFrame:
    """A row for each limit, with the best answer under it."""
    judged = Judged(data, run)
    points = judged.having("limit")
    limits = np.array(judged.pair.get("limits", ())[: len(points)], float)
    found = columns_of(points, "n", "mean", "ci_low", "ci_high")
    found["marginal_cost"] = _marginal_costs(points, limits, sign_of(judged.problem))
    parts = [
        columns_of(points, "problem", "case").assign(limit=limits),
        judged.variables("limit"),
        found,
        columns_of(points, "verdict"),
        judged.outputs("limit"),
    ]
    return pd.concat(parts, axis=1)


def _marginal_costs(points: Sequence[Point], limits: np.ndarray, sign: int) -> np.ndarray:
    """What each limit costs beyond the next looser one, for each unit that it is tighter."""
    tightness = limits if points and ">" in points[0]["case"] else -limits
    order = [i for i in np.argsort(tightness) if points[i]["verdict"] != "broken"]
    costs = np.full(len(points), np.nan)
    for looser, i in pairwise(order):
        if step := tightness[i] - tightness[looser]:
            costs[i] = sign * (points[i]["mean"] - points[looser]["mean"]) / step + 0.0
    return costs
