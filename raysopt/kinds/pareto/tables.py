"""A front's table, its knee, and the doubts about it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.described import main_pairs
from raysopt.analysis.judged import Judged, Point, difference_at, estimate_at, variable_names
from raysopt.analysis.kind_tables import Tables, stacked
from raysopt.stats.intervals import Estimate
from raysopt.store.description import Labels

#: A knee is better than each end of the front by this much, in the sum of the scaled objectives.
_LEAST_BEND = 0.1


class ParetoTables(Tables):
    def summary(self) -> pd.DataFrame:
        tables = []
        for labels in main_pairs(self.data.study):
            tables.append(table(self.data, labels))
            tables[-1].insert(0, "problem", labels[0], allow_duplicates=True)
        return stacked(tables)

    @property
    def variables(self) -> set[str]:
        return set(variable_names(self.data.study).values())


def signs(judged: Judged) -> dict[str, int]:
    """By each objective's text, what makes it a cost."""
    return {text: 1 if sense == "min" else -1 for text, sense in judged.pair["objectives"]}


def estimates(judged: Judged, point: Point, less_baseline: bool = False) -> list[Estimate]:
    """Of each objective."""
    read = difference_at if less_baseline else estimate_at
    return [read(point, text if i else None) for i, text in enumerate(signs(judged))]


def as_array(judged: Judged, points: list[Point]) -> np.ndarray:
    """Three arrays of points by objectives: the estimates, and the two ends of their intervals."""
    found = [[(e.mean, e.ci_low, e.ci_high) for e in estimates(judged, p)] for p in points]
    return np.reshape(found, (len(points), len(signs(judged)), 3)).transpose(2, 0, 1)


def table(data: Dataset, labels: Labels, status: str = "front") -> pd.DataFrame:
    """A row for each point. A variable gives way to an objective of the same name."""
    judged = Judged(data, labels)
    points = judged.having(status)
    columns: dict[str, np.ndarray] = {}
    for text, parts in zip(signs(judged), as_array(judged, points).transpose(2, 0, 1), strict=True):
        name = text
        while {name, f"{name}_low", f"{name}_high"} & {*columns, "problem", "verdict"}:
            name = f"output_{name}"
        columns |= dict(zip((name, f"{name}_low", f"{name}_high"), parts, strict=True))
    variables = judged.variables(status)
    while taken := columns.keys() & set(variables):
        variables = variables.rename(columns={name: f"x_{name}" for name in taken})
    verdicts = pd.Series([point["verdict"] or "met" for point in points], name="verdict", dtype=str)
    return pd.concat([variables, pd.DataFrame(columns), verdicts], axis=1)


def knee(judged: Judged) -> int | None:
    """The place of the point that bulges most towards the best of every objective, if one does."""
    costs = as_array(judged, judged.having("front"))[0] * [*signs(judged).values()]
    if len(costs) < 3:
        return None
    sums = ((costs - costs.min(axis=0)) / (np.ptp(costs, axis=0) + 1e-300)).sum(axis=1)
    ends = sums[costs.argmin(axis=0)]
    return int(sums.argmin()) if sums.min() <= ends.min() - _LEAST_BEND else None


def doubts(data: Dataset, labels: Labels) -> Iterator[str]:
    verdicts = [point["verdict"] for point in Judged(data, labels).having("front")]
    if "broken" in verdicts:
        yield (
            f"No point of {labels[0]} was found that meets the constraints, and the one shown "
            "breaks them least. Loosen a limit, widen the bounds, or raise the budget."
        )
    elif verdicts and set(verdicts) == {"undecided"}:
        yield (
            f"The observations cannot tell whether any point on the front of {labels[0]} meets the "
            "constraints. A larger budget or a smaller front_size gives each more replications."
        )
