"""A trade-off's table: the answer under each limit, and what each step between them costs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import main_pairs, sign_of
from raysopt.analysis.judged import Judged, Point, columns_of, variable_names
from raysopt.analysis.kind_tables import Tables, stacked
from raysopt.stats.intervals import Estimate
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
    levels = np.array([_level(point) for point in points], float)
    found = columns_of(points, *Estimate._fields)
    found["marginal_cost"] = _marginal_costs(points, limits, levels, sign_of(judged.problem))
    parts = [
        columns_of(points, "problem", "case").assign(limit=limits, level=levels),
        judged.variables("limit"),
        found,
        columns_of(points, "verdict"),
        judged.outputs("limit"),
    ]
    return pd.concat(parts, axis=1)


def _level(point: Point) -> float:
    """What the limited quantity comes to at a limit's answer."""
    own = (c["estimate"] for c in point["constraints"] if c["constraint"] == point["case"])
    return next(own, np.nan)


def _marginal_costs(
    points: Sequence[Point], limits: np.ndarray, levels: np.ndarray, sign: int
) -> np.ndarray:
    """What each answer costs beyond the next looser one, for each unit of level that it gains."""
    tighter = 1 if points and ">" in points[0]["case"] else -1
    order = [i for i in np.argsort(tighter * limits) if points[i]["verdict"] != "broken"]
    costs = np.full(len(points), np.nan)
    for looser, i in pairwise(order):
        if (gain := tighter * (levels[i] - levels[looser])) > 0:
            costs[i] = sign * (points[i]["mean"] - points[looser]["mean"]) / gain + 0.0
    return costs
