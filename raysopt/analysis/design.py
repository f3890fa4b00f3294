"""One problem's points as an experiment's design: what varies among them, and their names."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.tables import one_line
from raysopt.errors import RaysoptError, unknown
from raysopt.store.frames import variables_of

_LONGEST_NAME = 40


class Design:
    """Its tables are indexed by the points' rows in `points`."""

    def __init__(self, data: Dataset, problem: str) -> None:
        entry = data.study["problems"][problem]
        self.rows = np.flatnonzero(pc.equal(data._point_rows["problem"], problem).to_numpy())
        points, described = data._point_rows.take(self.rows), entry["space"]["variables"]
        names = {variable["name"]: variable["name"] for variable in described}
        codes = points["x"].combine_chunks().flatten().to_numpy().reshape(-1, len(names))
        #: The variables as the user wrote them.
        self.values = pd.DataFrame(variables_of(points, {problem: entry}, names))
        self.values.index = self.rows
        #: Those that vary, as numbers, with a `Choice` as its index.
        self.codes = pd.DataFrame(codes, self.rows, list(names)).loc[:, (codes != codes[:1]).any(0)]
        self.choices = {v["name"] for v in described if v["type"] == "choice"}
        self.numbers = pd.Series(points["point"].to_numpy(), self.rows)
        self.labels = pd.Series(points["label"].to_pylist(), self.rows, object)

    def check(self, variable: str) -> None:
        if variable not in self.values:
            raise unknown("variable", variable, self.values.columns)
        if variable not in self.codes:
            raise RaysoptError(f"{variable} is the same at all points. Choose one that varies.")

    def setting(self, row: int, variables: Collection[str]) -> str:
        return ", ".join(f"{name}={level_text(self.values.at[row, name])}" for name in variables)

    def name(self, row: int) -> str:
        """Its label, or else the variables in which the points differ, or else its number."""
        text = self.setting(row, self.codes.columns[:_LONGEST_NAME])
        fallback = text if 0 < len(text) <= _LONGEST_NAME else f"point {self.numbers[row]}"
        return self.labels[row] or fallback


def level_text(value: Any) -> str:
    """Levels that were typed keep their digits, and those of a random design get four."""
    if not isinstance(value, float):
        return one_line(value)
    typed = f"{value:.8g}"
    return typed if typed == f"{value:.13g}" else f"{value:.4g}"


def middle_text(low: float, high: float) -> str:
    """The middle of a range, to the digits that its width warrants."""
    return level_text(round((low + high) / 2, 1 - math.floor(math.log10(high - low))) + 0.0)


def evenly(things: Any, most: int) -> list[Any]:
    """At most `most` of them, with the first and the last."""
    places = np.linspace(0, len(things) - 1, min(len(things), most)).round().astype(int)
    return [things[i] for i in places]
