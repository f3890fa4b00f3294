"""The likelihood of the data's summaries, learned from runs as a mixture of polynomial experts.

Each expert has a region of the parameters, in which it takes the summaries to be normal about a
polynomial. One is a synthetic likelihood. Several follow noise that is uneven or has two modes, as
when an epidemic may die out. Nothing here depends on how the runs' points were chosen.
"""

from dataclasses import dataclass

import numpy as np

from raysopt.kinds.calibrate.regression import (
    Ellipsoid,
    clusters,
    highest_degree,
    log_sum,
    polynomials,
    whitening,
)

_STEPS = 10
_MOST_EXPERTS = 12
_MOST_TERMS = 90
#: The degrees of freedom of the noise. Its tails allow for what the experts have missed.
_FREEDOM = 25.0


@dataclass(frozen=True)
class _Expert:
    log_share: float
    region: Ellipsoid
    slopes: np.ndarray
    noise: Ellipsoid


class Likelihood:
    """The logarithm of the likelihood at any point. It is -inf far from all the runs.

    Args:
        inputs: The runs' points.
        floor: The least variance of each column of `inputs`.
        summaries: The runs' summaries.
        observed: The data's.
        fits: How many mixtures are averaged.
    """

    def __init__(
        self,
        inputs: np.ndarray,
        floor: np.ndarray,
        summaries: np.ndarray,
        observed: np.ndarray,
        rng: np.random.Generator,
        fits: int,
    ) -> None:
        self._centre, self._whitening = inputs.mean(axis=0), whitening(inputs, floor)
        self._observed, self._summaries = observed, summaries
        self._places = (inputs - self._centre) @ self._whitening
        n, dimension = self._places.shape
        self._floor = (self._whitening.T * floor) @ self._whitening + 1e-6 * np.eye(dimension)
        self._degree = highest_degree(dimension, min(n / 5, _MOST_TERMS), 6)
        self._terms = polynomials(self._places, self._degree)
        sizes = [polynomials(self._places[:1], k).size for k in range(1, self._degree + 1)]

        self._least_noise = 1e-12 * np.eye(len(observed))
        tried = [(*self._fit(np.ones((1, n)), size), 1, size) for size in sizes]
        _, (single,), _, size = max(tried, key=lambda fit: fit[0])
        self._least_noise = 3e-3 * single.noise.root @ single.noise.root.T
        residuals = summaries - self._terms[:, :size] @ single.slopes
        rows = np.hstack([self._places, residuals / (residuals.std(axis=0) + 1e-300)])
        for size in sizes[:2]:
            score, count = -np.inf, 2
            while count <= _MOST_EXPERTS and n / count >= 3 * size + 10:
                tried.append((*self._fit(clusters(rows, count, rng), size), count, size))
                if tried[-1][0] < score:
                    break
                score, count = tried[-1][0], count + max(count // 2, 2)
        tried.sort(key=lambda fit: -fit[0])
        _, best, count, size = tried[0]
        self._mixtures = [best]
        if count > 1:
            more = (self._fit(clusters(rows, count, rng), size) for _ in range(fits - 1))
            self._mixtures += [experts for _, experts in more]
        self._reach = self._nearest(self._places).max() * 1.2

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        places = (inputs - self._centre) @ self._whitening
        terms = polynomials(places, self._degree)
        logs = []
        for experts in self._mixtures:
            gates = np.array([e.log_share + e.region.log_density(places) for e in experts])
            residuals = (self._observed - terms[:, : len(e.slopes)] @ e.slopes for e in experts)
            fits = [
                e.noise.log_density(r, _FREEDOM) for e, r in zip(experts, residuals, strict=True)
            ]
            logs.append(log_sum(gates + fits) - log_sum(gates))
        return np.where(self._nearest(places) <= self._reach, log_sum(np.array(logs)), -np.inf)

    def _nearest(self, places: np.ndarray) -> np.ndarray:
        return np.min([expert.region.squares(places) for expert in self._mixtures[0]], axis=0)

    def _fit(self, members: np.ndarray, size: int) -> tuple[float, list[_Expert]]:
        """Expectation and maximisation, from a first sharing of the runs. The score comes first."""
        terms, dimension = self._terms[:, :size], self._places.shape[1]
        k = len(self._observed)
        for _ in range(_STEPS if len(members) > 1 else 1):
            members = members[members.sum(axis=1) >= min(size + k + 2, members.sum(axis=1).max())]
            experts, gates, fits = [], [], []
            for weights in members:
                expert, residuals = self._expert(terms, weights)
                experts.append(expert)
                gates.append(expert.log_share + expert.region.log_density(self._places))
                fits.append(expert.noise.log_density(residuals))
            joint = np.array(gates) + fits
            total = log_sum(joint)
            members = np.exp(joint - total)
        # The residuals leave each run out, which pays for the slopes. The rest is paid for here.
        free = len(experts) * k * (k + 1) / 2 + (len(experts) - 1) * (dimension + 1) * 2
        return float((total - log_sum(np.array(gates))).sum() - 2 * free), experts

    def _expert(self, terms: np.ndarray, weights: np.ndarray) -> tuple[_Expert, np.ndarray]:
        """The expert for the runs that `weights` give it, and all runs' residuals under it."""
        own = np.flatnonzero(weights > 1e-3)
        mine, weights, count = terms[own], weights[own], weights.sum()
        gram = (mine.T * weights) @ mine
        influence = mine @ np.linalg.inv(gram + np.diag(1e-9 * np.diag(gram) + 1e-9))
        slopes = (influence.T * weights) @ self._summaries[own]
        residuals = self._summaries - terms @ slopes
        leverage = weights * np.einsum("ij,ij->i", influence, mine)
        residuals[own] /= 1 - leverage.clip(0, 0.95)[:, None]
        spread = (residuals[own].T * weights) @ residuals[own]
        noise = spread / max(count - len(self._observed) - 1, 1) + self._least_noise
        region = Ellipsoid.around(self._places[own], weights, self._floor)
        expert = _Expert(np.log(count), region, slopes, Ellipsoid(0 * self._observed, noise))
        return expert, residuals
