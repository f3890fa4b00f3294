"""A statistic of a simulator's outputs: a mean, a ratio of means, a quantile or a cvar."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from raysopt.stats.ratios import ratio_pseudo_values
from raysopt.stats.tails import cvar_pseudo_values, quantile_pseudo_values
from raysopt.stats.terms import Term

#: One point's observations of each output, with NaN where one is missing.
Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Sum:
    """A constant, and a weight for each of some terms."""

    constant: float = 0.0
    weights: dict[Term, float] = field(default_factory=dict)

    def plus(self, other: "Sum", times: float = 1.0) -> "Sum":
        weights = dict(self.weights)
        for term, weight in other.weights.items():
            weights[term] = weights.get(term, 0.0) + times * weight
        return Sum(self.constant + times * other.constant, weights)

    def values(self, columns: Columns) -> np.ndarray:
        """Its number in each replication."""
        values: Any = self.constant
        for term, weight in self.weights.items():
            values = values + weight * columns.get(term.name_in(columns), np.nan)
        return values if np.ndim(values) else np.full(next(iter(columns.values())).shape, values)


@dataclass(frozen=True)
class Statistic:
    """An objective, a constraint's left side, a target of precision or a figure's measure."""

    sum: Sum
    #: The denominator of a ratio of means.
    over: Sum | None = None
    #: "mean", "quantile" or "cvar", over replications. The last two are of one term, at `level`.
    function: str = "mean"
    level: float = 0.5
    #: As the user wrote it.
    text: str = field(default="", compare=False)
    #: 1 if high values are bad, and -1 if low ones are. A cvar is the mean of the worst.
    sign: float = 1.0

    @classmethod
    def of(cls, output: str, sign: float = 1.0) -> "Statistic":
        """The mean of one output."""
        return cls(Sum(0.0, {Term(output): 1.0}), text=output, sign=sign)

    def given(self, outputs: Container[str]) -> "Statistic":
        """A statistic that is exactly an output's name means that output, however odd the name."""
        return self._as_a_name if self.text in outputs else self

    @cached_property
    def _as_a_name(self) -> "Statistic":
        return Statistic.of(self.text, self.sign)

    @property
    def is_mean(self) -> bool:
        return self.over is None and self.function == "mean"

    @property
    def is_number(self) -> bool:
        return self.is_mean and not self.sum.weights

    @property
    def terms(self) -> list[Term]:
        return list({**self.sum.weights, **(self.over or Sum()).weights})

    def lacking(self, outputs: Container[str]) -> list[str]:
        """The columns that it needs and that are not among `outputs`."""
        names = [term.name_in(outputs) for term in self.given(outputs).terms]
        return [name for name in names if name not in outputs]

    @property
    def tail_share(self) -> float:
        return min(self.level, 1 - self.level)

    def replications(self, in_tail: int) -> int:
        """How many replications put about so many in the tail. A mean or a ratio has no tail."""
        return 1 if self.function == "mean" else math.ceil(round(in_tail / self.tail_share, 6))

    @np.errstate(invalid="ignore")  # an output may be infinite
    def pseudo_values(self, columns: Columns) -> np.ndarray:
        """Numbers whose mean is the statistic, so that they pair and batch as observations do."""
        own = self.given(columns)
        values = own.sum.values(columns)
        if own.is_mean or np.isnan(values).all():
            return values
        if own.over is not None:
            return ratio_pseudo_values(values, own.over.values(columns))
        if own.function == "quantile":
            return quantile_pseudo_values(values, own.level)
        return own.sign * cvar_pseudo_values(own.sign * values, own.tail_share)

    def pseudo_values_by_row(self, columns: Columns) -> np.ndarray:
        """`pseudo_values` for columns that have a row for each point."""
        rows = zip(*columns.values(), strict=True)
        return np.array([self.pseudo_values(dict(zip(columns, row, strict=True))) for row in rows])
