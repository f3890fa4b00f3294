"""Constraints on outputs, each as a ceiling on the mean of a Gaussian process."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from raysopt.model.problem import Problem
from raysopt.solvers.gp.kernel import Prior, Sites
from raysopt.solvers.gp.process import Process
from raysopt.solvers.parts.record import Rows

#: A limit is about the level of a mean, so only its outlying values are compressed.
STIFFNESS = 20.0
#: Room under a bound counts as none if it is this share of the usual excess.
_NEGLIGIBLE = 0.01


class Ceiling(NamedTuple):
    """The process's mean should be below `bound` by `margin` of its standard deviations."""

    process: Process
    bound: float
    margin: float


class MeanLimit:
    """A limit that holds where the mean of its excess is at most 0."""

    def __init__(self, prior: Prior) -> None:
        self._process = Process(prior, STIFFNESS)

    def learn(self, sites: Sites, excess: np.ndarray, centre: np.ndarray, progress: float) -> None:
        self._process.learn(sites, excess, centre, progress)

    def ceiling(self, margin: float) -> Ceiling:
        return Ceiling(self._process, self._process.mean_for(0.0), margin)


class QuantileLimit:
    """A limit on a quantile, as one on the mean, lowered by the quantile of the residuals nearby.

    The output itself tells far more than whether it was over the bound, which is its excess.
    """

    def __init__(self, prior: Prior, level: float) -> None:
        self._process, self._level = Process(prior, STIFFNESS), level

    def learn(
        self, sites: Sites, samples: list[np.ndarray], centre: np.ndarray, progress: float
    ) -> None:
        """`samples` has each site's overshoots. It is empty while pending, or after a failure."""
        process, level = self._process, self._level
        means = np.array([sample.mean() if len(sample) else np.nan for sample in samples])
        process.learn(sites, means, centre, progress)

        known = np.flatnonzero(~np.isnan(means))
        order = process.distances(sites.units[known], centre).argsort(kind="stable")
        near = known[order[: max(len(known) // 2, 10)]]
        belief = process.predict(sites.units[near])
        fitted = process.value(belief.mean)
        residuals = np.concatenate(
            [samples[i] - mean for i, mean in zip(near, fitted, strict=True)]
        )
        # A fit leans towards its data, which hides as much variance as remains in the belief.
        hidden = np.square(process.value(belief.mean + belief.sd) - fitted).mean()
        sd = math.sqrt(residuals.var() + hidden)

        z = ndtri(level)
        self._offset = np.quantile(residuals, level) + z * (sd - residuals.std())
        if len(residuals) * min(level, 1 - level) < 3:  # too few to show that tail
            self._offset = max(self._offset, residuals.mean() + z * sd)
        density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        self._error = sd * math.sqrt(level * (1 - level) / len(residuals)) / density

    def ceiling(self, margin: float) -> Ceiling:
        # The mean's own error has the full margin, and the two errors are unlikely to add up.
        bound = -self._offset - margin / 2 * self._error
        return Ceiling(self._process, self._process.mean_for(bound), margin)


def quantile_levels(problem: Problem) -> dict[int, float]:
    """For each limit on a quantile, by its place: the share of overshoots that must be below 0."""
    return {
        i: limit.side.level if limit.sign > 0 else 1 - limit.side.level
        for i, limit in enumerate(problem.limits)
        if limit.side.function == "quantile"
    }


class Limits:
    """The beliefs about all of a problem's limits.

    A limit is exact if good points meet it with nothing to spare, as with `spilt <= 0`. No margin
    can be kept then, so it has no ceiling, and `breached` says which rows break it.
    """

    def __init__(self, problem: Problem, prior: Prior) -> None:
        self._by_excess = [MeanLimit(prior) for _ in problem.limits]
        levels = quantile_levels(problem)
        self._by_output = {place: QuantileLimit(prior, level) for place, level in levels.items()}

    def learn(
        self,
        sites: Sites,
        rows: Rows,
        samples: dict[int, list[np.ndarray]],
        centre: np.ndarray,
        progress: float,
    ) -> None:
        """`samples` has the overshoots of those limits on a quantile that can use them."""
        self.exact = np.zeros(len(self._by_excess), bool)
        self._modelled: list[MeanLimit | QuantileLimit] = []
        for place, excess in enumerate(np.where(rows.worked, rows.excess.T, np.nan)):
            if _is_exact(np.concatenate(samples[place]) if place in samples else excess):
                self.exact[place] = True
            elif place in samples:
                self._by_output[place].learn(sites, samples[place], centre, progress)
                self._modelled.append(self._by_output[place])
            else:
                self._by_excess[place].learn(sites, excess, centre, progress)
                self._modelled.append(self._by_excess[place])

    def ceilings(self, margin: float) -> list[Ceiling]:
        return [limit.ceiling(margin) for limit in self._modelled]

    def breached(self, rows: Rows) -> np.ndarray:
        return np.count_nonzero(rows.excess[:, self.exact] > 0, axis=1) > 0


def _is_exact(excess: np.ndarray) -> bool:
    """Whether the excess has a floor that is at the bound, or that it has never left."""
    floor = np.nanmin(excess)
    if floor > 0 or (floor < 0 and np.count_nonzero(excess == floor) < 2):
        return False
    above = excess[excess > floor]
    return not len(above) or -floor <= _NEGLIGIBLE * np.median(above)
