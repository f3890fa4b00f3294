"""Estimates any statistic from one point's replications, or its difference between two points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from raysopt.stats.intervals import (
    TAIL,
    UNSEEN,
    Estimate,
    bounded,
    estimate,
    has_hardly_varied,
    share_estimate,
)
from raysopt.stats.known import Known
from raysopt.stats.ratios import is_rare_share, is_share, ratio_estimate
from raysopt.stats.statistic import Columns, Statistic, Sum
from raysopt.stats.tails import cvar_estimate, quantile_estimate
from raysopt.stats.terms import Term

#: If more than this share of the replications lack a statistic, a limit must hold without them.
MOST_MISSING = 0.05


@dataclass(frozen=True, eq=False)
class Replications:
    """One point's observations of each output, with NaN where one is missing."""

    columns: Columns
    #: What else is known of a column, by its name.
    known: Callable[[str], Known] = lambda name: Known()
    #: Whether they are one long run of a simulator with state.
    correlated: bool = False
    #: Kept by name, since one point may be compared with thousands.
    _bounds: dict[str, Known] = field(default_factory=dict, init=False, repr=False)
    _quiet: dict[str, bool] = field(default_factory=dict, init=False, repr=False)

    def mean(self, name: str, tail: float = TAIL, sign: float = 1.0) -> Estimate:
        known = self.known(name)._replace(sign=sign)
        return estimate(self.columns[name], tail, known, self.correlated)

    def estimate(self, statistic: Statistic, tail: float = TAIL) -> Estimate:
        """With an interval that misses on each side with the chance `tail`."""
        statistic = statistic.given(self.columns)
        if statistic.is_mean and statistic.text in self.columns:
            return self.mean(statistic.text, tail, statistic.sign)
        present = self._present(statistic)
        if not present.any():
            return Estimate(0, math.nan)
        names = self._names(statistic)
        own = replace(self, columns={name: self.columns[name][present] for name in names})
        found = own._of_complete(statistic, tail)
        if self._is_certain(statistic):
            return Estimate(found.n, found.mean, 0.0, found.mean, found.mean)
        return found

    def cautious_estimate(self, statistic: Statistic, tail: float) -> Estimate:
        """If many replications are missing, its bad side holds whatever they would have been."""
        statistic = statistic.given(self.columns)
        found, present = self.estimate(statistic, tail), self._present(statistic)
        if (~present).mean() <= MOST_MISSING or not found.n or self._is_certain(statistic):
            return found
        sign, filled = statistic.sign, {}
        for term, weight in statistic.sum.weights.items():
            name = term.name_in(self.columns)
            known, column = self._bounded(name), self.columns[name]
            worst = known.upper if sign * weight > 0 else known.lower
            if known.deterministic:
                worst = column[present][0]
            filled[name] = np.where(np.isnan(column), worst, column)
        is_bounded = all(np.isfinite(column).all() for column in filled.values())
        if statistic.over is not None or not (is_bounded or statistic.function == "quantile"):
            return found.ending_at(sign, sign * math.inf)
        at_worst = replace(self, columns=filled).estimate(statistic, tail)
        return found.ending_at(sign, at_worst.ci_high if sign > 0 else at_worst.ci_low)

    def difference(
        self, other: "Replications", statistic: Statistic, tail: float = TAIL
    ) -> Estimate:
        """This point's statistic less the other's, paired replication by replication."""
        statistic = statistic.given(self.columns)
        mine, theirs = (statistic.pseudo_values(one.columns) for one in (self, other))
        shared = min(len(mine), len(theirs))
        with np.errstate(invalid="ignore"):  # an output may be infinite
            differences = mine[:shared] - theirs[:shared]
        size = float(np.abs(mine[np.isfinite(mine)]).max(initial=0.0))
        if statistic.is_mean and statistic.text in self.columns and statistic.text in other.columns:
            known = self._bounded(statistic.text).less(other._bounded(statistic.text), size)
        else:
            certain = self._is_certain(statistic) and other._is_certain(statistic)
            known = Known(deterministic=certain, subtracted=size)
        if other is self:
            known = Known(deterministic=True)
        found = estimate(differences, tail, known, self.correlated)
        if known.deterministic or not found.n:
            return found
        if not statistic.is_mean:
            own = self.estimate(statistic, tail), other.estimate(statistic, tail)
            return _with_own_doubts(found, *own)
        below, above = self._first(shared)._unseen(statistic, tail)
        their_below, their_above = other._first(shared)._unseen(statistic, tail)
        below = below + their_above if math.isinf(known.lower) else 0.0
        above = above + their_below if math.isinf(known.upper) else 0.0
        if not (below or above) or has_hardly_varied(differences, known):
            return found
        return found.widened(below, above)

    def _first(self, n: int) -> "Replications":
        if all(len(values) == n for values in self.columns.values()):
            return self
        return replace(self, columns={name: values[:n] for name, values in self.columns.items()})

    def _unseen(self, statistic: Statistic, tail: float) -> tuple[float, float]:
        """How far down and up the terms that have hardly varied may move a statistic's sum.

        Beside anything noisy they would pass for constants, and their rare events be forgotten.
        """
        below = above = 0.0
        for term, weight in statistic.sum.weights.items():
            if weight and self._is_quiet(term):
                sign = statistic.sign * np.sign(weight)
                down, up = self.mean(term.name_in(self.columns), tail, sign).times(weight).halves
                below, above = below + down, above + up
        return below, above

    @np.errstate(invalid="ignore")  # an output may be infinite
    def _of_complete(self, statistic: Statistic, tail: float) -> Estimate:
        """No replication lacks a column here."""
        if statistic.over is not None:
            return self._of_ratio(statistic, statistic.over, tail)
        if statistic.function == "mean":
            return self._of_sum(statistic, tail)
        values = statistic.sum.values(self.columns)
        known = self.known(self._names(statistic)[0])._replace(sign=statistic.sign)
        if statistic.function == "quantile":
            return quantile_estimate(values, statistic.level, tail, known, self.correlated)
        return cvar_estimate(values, statistic.tail_share, tail, known, self.correlated)

    def _of_ratio(self, statistic: Statistic, over: Sum, tail: float) -> Estimate:
        scale = _heaviest(statistic.sum) / _heaviest(over)  # 100 * late / calls is 100 shares
        top, bottom = statistic.sum.values(self.columns) / scale, over.values(self.columns)
        steady = min(self.known(name).steady for name in self._names(statistic))
        found = ratio_estimate(top, bottom, tail, steady, self.correlated).times(scale)
        usual = abs(float(bottom.mean()))
        if not found.n or not usual:
            return found
        if not top.any():  # it was taken for a share, which the rest of the run may disprove
            size = self._size(statistic.sum) / abs(scale)
            if not size and (bottom % 1).any() and max(found.n, steady) < UNSEEN:
                return found.ending_at(scale, scale * math.inf)  # only counts suggest a share
            return found.times(size / usual) if size > self._size(over) else found
        if is_rare_share(top, bottom):
            return found
        own = {term: w for term, w in statistic.sum.weights.items() if term not in over.weights}
        unseen = np.array(self._unseen(replace(statistic, sum=Sum(0.0, own)), tail)) / usual
        if is_share(top, bottom):
            unseen = unseen.clip(max=abs(scale) * share_estimate(0, found.n, tail).ci_high)
        return found.widened(*(unseen if bottom.mean() > 0 else unseen[::-1]))

    def _size(self, terms: Sum) -> float:
        """The most that its terms are declared to be, or else have been anywhere in the run."""
        size = abs(terms.constant)
        for term, weight in terms.weights.items():
            known = self.known(name := term.name_in(self.columns))
            seen = max(known.greatest, self.columns[name].max())
            size += abs(weight) * (seen if math.isinf(known.upper) else known.upper)
        return float(size)

    def _of_sum(self, statistic: Statistic, tail: float) -> Estimate:
        """A term that has hardly varied is bounded apart, or the others' noise would hide it."""
        weights = {term: weight for term, weight in statistic.sum.weights.items() if weight}
        noisy = {term: weight for term, weight in weights.items() if not self._is_quiet(term)}
        together = noisy if len(noisy) > 1 else {}
        parts = [
            self.mean(term.name_in(self.columns), tail, statistic.sign * np.sign(w)).times(w)
            for term, w in weights.items()
            if term not in together
        ]
        if together:
            size = max(
                abs(w * self.columns[term.name_in(self.columns)]).max()
                for term, w in together.items()
            )
            values = Sum(0.0, together).values(self.columns)
            parts.append(estimate(values, tail, Known(subtracted=size), self.correlated))
        whole = estimate(statistic.sum.values(self.columns), tail, Known(), self.correlated)
        low = statistic.sum.constant + sum(part.ci_low for part in parts)
        if math.isnan(low) and whole.std_error > 0:
            return whole.widened(math.inf, math.inf)
        return whole.between(low, statistic.sum.constant + sum(part.ci_high for part in parts))

    def _is_quiet(self, term: Term) -> bool:
        if (name := term.name_in(self.columns)) not in self._quiet:
            self._quiet[name] = name in self.columns and has_hardly_varied(self.columns[name])
        return self._quiet[name]

    def _names(self, statistic: Statistic) -> list[str]:
        return [term.name_in(self.columns) for term in statistic.terms]

    def _present(self, statistic: Statistic) -> np.ndarray:
        """Which replications have all that a statistic needs."""
        present = np.ones(len(next(iter(self.columns.values()))), bool)
        for name in self._names(statistic):
            present &= ~np.isnan(self.columns.get(name, np.nan))
        return present

    def _is_certain(self, statistic: Statistic) -> bool:
        return all(self.known(name).deterministic for name in self._names(statistic))

    def _bounded(self, name: str) -> Known:
        if name not in self._bounds:
            known, values = self.known(name), self.columns[name]
            if len(values := values[~np.isnan(values)]):
                known = bounded(values, known, values.min(), values.max())
            self._bounds[name] = known
        return self._bounds[name]


def _heaviest(terms: Sum) -> float:
    return max(terms.weights.values(), key=abs, default=1.0) or 1.0


def _with_own_doubts(difference: Estimate, mine: Estimate, theirs: Estimate) -> Estimate:
    """Pseudo-values miss an open side, and the steps of a quantile of whole numbers."""
    low, high = difference.ci_low, difference.ci_high
    if math.isnan(low):
        return difference
    for own in (mine, theirs.times(-1)):
        is_flat = own.std_error == 0
        if is_flat or math.isinf(own.ci_low):
            low -= own.mean - own.ci_low
        if is_flat or math.isinf(own.ci_high):
            high += own.ci_high - own.mean
    return difference.between(low, high)
