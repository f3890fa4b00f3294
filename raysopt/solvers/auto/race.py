"""Choose among listed points, by sequential halving."""

import math

import numpy as np
from scipy.special import log_ndtr

from raysopt.model.failures import mostly_fails
from raysopt.model.solving.search import Search
from raysopt.solvers.auto.margins import USUAL, Margin, hopeful
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.parts.record import Rows

#: The most belief that a point is feasible. It leaves the next cheapest some chance as well.
_SURE = 0.9


def race(observer: Observer, points: np.ndarray, budget: int) -> Asking["Standings"]:
    """Equal effort in each round, on the points likeliest to be the cheapest within the limits.

    A point that was left out may come back.
    """
    standings, tactics = Standings(observer.search, points), observer.tactics
    alive = np.arange(min(len(points), budget))
    fields = [len(alive)]
    while fields[-1] > tactics.finalists:
        fields.append(math.ceil(fields[-1] / tactics.cut))
    for to_come, field in zip(range(len(fields), 0, -1), [*fields[1:], 0], strict=True):
        budget = min(budget, observer.remaining)
        if not 1 < len(alive) <= budget:
            break
        size = max(budget // to_come, observer.width + len(alive) - 1, len(alive))
        replications = min(size, budget) // len(alive)
        standings.add(alive, (yield from observer.observe(points[alive], replications)))
        budget -= replications * len(alive)
        best = standings.choice(USUAL)
        observer.recommend(points[best], standings.costs[best])
        likeliest = np.argsort(-standings.promise(hopeful(observer.search)), kind="stable")
        alive = np.union1d(likeliest[: min(field, budget - 1)], [best])
    return standings


class Standings:
    """What is known of each point: its objective, and its excess over each limit."""

    def __init__(self, search: Search, points: np.ndarray) -> None:
        n, limits = len(points), len(search.problem.limits)
        self._units, self._lots = search.space.to_unit(points), search.rng.random(n)
        self._tried, self._counts, self._total = np.zeros((3, n))
        self._sums, self._squares = np.zeros((2, n, limits))
        self._exact, self._doubt = search.problem.deterministic, np.zeros(limits)
        #: Each point's mean, and the points from the cheapest to the dearest.
        self.costs, self._order = np.full(n, np.inf), np.arange(n)

    def add(self, places: np.ndarray, seen: Rows) -> None:
        self._tried[places] += seen.replications
        places, seen = places[seen.worked], seen.take(seen.worked)
        # Points are compared by how they differ from others on the same random numbers.
        known = self._counts[places] > 0
        before = self._total[places[known]] / self._counts[places[known]]
        shift = np.mean(seen.means[known] - before) if known.any() else 0.0
        self._counts[places] += seen.replications
        self._total[places] += seen.replications * (seen.means - shift)
        self._sums[places] += seen.replications[:, None] * seen.excess
        self._squares[places] += seen.replications[:, None] * seen.excess_squares
        if len(places) and not self._exact:
            self._doubt = np.median(seen.excess_squares, axis=0)

        lost = mostly_fails(self._tried - self._counts, self._tried) | (self._counts == 0)
        self.costs = np.where(lost, np.inf, self._total / np.maximum(self._counts, 1))
        # Rare events leave many ties. The leader's neighbours are the likeliest of those.
        leader = np.lexsort((self._lots, -self._counts, self.costs))[0]
        distances = np.abs(self._units - self._units[leader]).sum(axis=1)
        self._order = np.lexsort((distances, self.costs))

    def _estimates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each mean excess, its standard error, and the deviation of one observation."""
        counts = np.maximum(self._counts, 1)[:, None]
        means = self._sums / counts
        # One made-up observation of typical size keeps a few equal ones from looking certain.
        spread = (self._squares - counts * means**2).clip(min=0) + self._doubt
        deviations = np.sqrt(spread / np.maximum(counts - 1, 1))
        return means, deviations / np.sqrt(counts), deviations

    def promise(self, margin: Margin) -> np.ndarray:
        """The log of each point's chance of keeping the margin while no cheaper one does."""
        means, errors, deviations = self._estimates()
        means = means + margin.of(errors, deviations)
        scores = means / np.maximum(errors, 1e-100 + 1e-6 * np.abs(means))
        feasible = np.minimum(log_ndtr(-scores).sum(axis=1), math.log(_SURE))
        infeasible = np.log1p(-np.exp(feasible[self._order]))
        feasible[self._order] += np.cumsum(infeasible) - infeasible
        return np.where(np.isinf(self.costs), -np.inf, feasible)

    def choice(self, margin: Margin) -> int:
        """The cheapest point that keeps the margin, or else the one that comes nearest."""
        means, errors, deviations = self._estimates()
        size = np.median(np.abs(means) + deviations, axis=0) + 1e-300
        violation = ((means + margin.of(errors, deviations)).clip(min=0) / size).sum(axis=1)
        violation[np.isinf(self.costs)] = np.inf
        return int(self._order[violation[self._order].argmin()])
