"""A constraint on outputs: on a mean, a ratio of means, or a quantile."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.expressions import Side, Sum, mistake
from raysopt.stats.intervals import Estimate, estimate, quantile_estimate, share_estimate, skewed

#: One point's observations of each output, with NaN where one is missing.
Columns = Mapping[str, np.ndarray]

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Limit:
    """It holds if `sign * (side - bound) <= 0`."""

    text: str
    side: Side
    sign: float
    bound: float

    @property
    def names(self) -> list[str]:
        """The outputs that it needs."""
        return [*self.side.sum.weights, *(self.side.over or Sum()).weights]

    def excess(self, columns: Columns, shape: tuple[int, ...]) -> np.ndarray:
        """A number for each observation, whose mean is at most 0 exactly if the limit holds."""
        side = self._side(columns)
        values = _values(side.sum, columns, shape)
        if side.function == "quantile":
            beyond = self.sign * (values - self.bound) > 0
            allowed = 1 - side.level if self.sign > 0 else side.level
            return np.where(np.isnan(values), np.nan, beyond - allowed)
        return self.sign * (values - self.bound * _values(side.over or Sum(1.0), columns, shape))

    def estimate(self, columns: Columns, size: int, tail: float, correlated: bool) -> Estimate:
        """The limited quantity, with an interval that misses on each side with chance `tail`."""
        side = self._side(columns)
        values = _values(side.sum, columns, (size,))
        if side.function == "quantile":
            return quantile_estimate(values, side.level, tail, correlated)
        if side.over is not None:
            return _ratio(values, _values(side.over, columns, (size,)), tail, correlated)
        present = values[~np.isnan(values)]
        if len(present) and np.isin(present, (0, 1)).all() and not correlated:
            return share_estimate(int(present.sum()), len(present), tail)
        return _mean(values, tail, correlated)

    def verdict(self, found: Estimate) -> str:
        best, worst = sorted(self.sign * (end - self.bound) for end in found[-2:])
        rounding = _ROUNDING * abs(self.bound)
        if best > rounding:
            return "broken"
        return "met" if worst <= rounding else "undecided"

    def shortfall(self, value: float) -> float:
        """How far a value is on the wrong side, as a share of the bound. Negative if it holds."""
        return self.sign * (value - self.bound) / (abs(self.bound) or 1.0)

    def check_names(self, outputs: Iterable[str]) -> None:
        """Refuse a name that the simulator does not return."""
        known = dict.fromkeys(outputs)
        for name in () if self.side.text in known else self.names:
            if name not in known:
                raise self._unknown(name, list(known))

    def _unknown(self, name: str, known: list[str]) -> RaysoptError:
        cause = f"{name} is no variable, and the simulator's outputs are {', '.join(known)[:500]}"
        if f"{name}[0]" in known:
            cause = array_remedy(name)
        return mistake(self.text, max(self.text.find(name), 0), cause)

    def _side(self, outputs: Mapping[str, object]) -> Side:
        """An output that is really called "late / calls" goes before that expression."""
        text = self.side.text
        return Side(Sum(0.0, {text: 1.0})) if text in outputs else self.side


def array_remedy(name: str) -> str:
    return (
        f"{name} is an array, but a mean or a quantile is over replications, with one number from "
        "each. For a share of all customers, return the counts `late` and `calls`, and write "
        "late / calls <= 0.1"
    )


def overall(verdicts: Iterable[str]) -> str:
    """The verdict on several limits together."""
    return min(verdicts, key=("broken", "undecided", "met").index, default="met")


def _values(terms: Sum, columns: Columns, shape: tuple[int, ...]) -> np.ndarray:
    values = np.full(shape, terms.constant)
    for name, weight in terms.weights.items():
        values = values + weight * columns.get(name, np.nan)
    return values


def _mean(values: np.ndarray, tail: float, correlated: bool) -> Estimate:
    """Shortages and waits are skewed, and Student's interval alone would often call them met."""
    found = estimate(values, correlated, tail)
    if correlated or not found.std_error > 0:
        return found
    low, high = skewed(found, values, found.n - 1, tail)[-2:]
    return found._replace(ci_low=min(found.ci_low, low), ci_high=max(found.ci_high, high))


def _ratio(top: np.ndarray, bottom: np.ndarray, tail: float, correlated: bool) -> Estimate:
    """A ratio of means, with the delta method's interval."""
    both = ~np.isnan(top + bottom)
    top, bottom = top[both], bottom[both]
    if not bottom.sum():
        return estimate(top[:0])
    ratio = top.sum() / bottom.sum()
    # None of the callers, or all. They may come in bad days, so only the days count as trials.
    if (bottom > 0).all() and (not top.any() or (top == bottom).all()):
        return share_estimate(round(ratio) * len(top), len(top), tail)
    return _mean(ratio + (top - ratio * bottom) / bottom.mean(), tail, correlated)
