"""What the kinds share that observe listed points."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.model.problem import Problem
from raysopt.runner.jobs import own_rows
from raysopt.runner.kind import Kind, Pair, Plan
from raysopt.spec.entries import Resolved
from raysopt.spec.points import read_labelled_points
from raysopt.store.frames import variable_columns

FIRST_STAGE = 20

#: For each point, its name or None. A point with two names has them as "Today = Plan A".
Names = list[str | None]


class ListedPoints(Kind):
    has_plain_addresses: ClassVar[bool] = True

    points: Any
    """A list, a table's file, {grid: levels} or {latin_hypercube: count}."""
    crn: bool = True
    """Whether the points share random numbers."""

    def listed(self, problem: Problem) -> tuple[np.ndarray, list[str] | None]:
        """The points as the job lists them, and their names if they have any."""
        return read_labelled_points(self.points, problem, self.seed)

    def points_of(self, problem: Resolved[Problem]) -> tuple[np.ndarray, np.ndarray, Names]:
        """The different points in order, each mention's place among them, and their names."""
        with within("points"):
            given, labels = self.listed(problem.instance)
        places: dict[bytes, int] = {}
        mentions = np.array([places.setdefault(point.tobytes(), len(places)) for point in given])
        names: Names = [None] * len(places)
        for place, label in dict.fromkeys(zip(mentions.tolist(), labels or (), strict=False)):
            names[place] = " = ".join(filter(None, [names[place], label])) or None
        return given[np.unique(mentions, return_index=True)[1]], mentions, names

    def own_summary(self, plan: Plan, results: Results) -> pd.DataFrame:
        """A row for each point that the job gave, in the job's order."""
        return results.summary().loc[[i for pair in plan.pairs for i in _asked_rows(pair, results)]]


def refuse_budgets(problem: Resolved[Problem]) -> None:
    if problem.entry.budget:
        with within("problems", problem.index, "budget"):
            raise RaysoptError("An evaluation has no budget: set `replications` instead.")


def asked_points(plan: Plan, results: Results) -> pd.DataFrame:
    """The rows of the job's points, in the job's order, with the variables first."""
    pair = plan.pairs[0]
    own_rows(plan, results, "points")
    rows = results.points.loc[_asked_rows(pair, results)]
    columns = variable_columns(results.study["problems"], "points")
    first = [columns[name] for name in pair.problem.space.names]
    if results._point_rows["label"].null_count < len(results._point_rows):
        first.insert(0, "label")
    others = [
        c
        for c in rows
        if c not in {"problem", "solver", "run", "point", "x", *columns.values(), *first}
    ]
    return rows[first + others].reset_index(drop=True)


def _asked_rows(pair: Pair, results: Results) -> list[int]:
    procedure: Any = pair.procedure
    stored = results.points.x[results.points.problem == pair.labels[0]]
    rows = {x.tobytes(): i for i, x in stored.items()}
    asked = (x.tobytes() for x in procedure.points[procedure.mentions])
    return [rows[x] for x in asked if x in rows]
