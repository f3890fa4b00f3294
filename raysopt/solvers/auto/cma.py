"""CMA-ES, with the step size folded into the covariance.

The names and equation numbers are those of Hansen, "The CMA Evolution Strategy: A Tutorial",
arXiv:1604.00772 (2016), as the `cmaes` library quotes them. The diagonal form follows its SepCMA.
"""

import math

import numpy as np

from raysopt.solvers.auto.gaussian import Gaussian, Independent
from raysopt.solvers.parts.cube import Cube


class Strategy:
    """A Gaussian that moves and turns towards the better points of each generation."""

    gaussian: Gaussian | Independent

    def __init__(
        self, cube: Cube, mean: np.ndarray, covariance: np.ndarray, population: int, diagonal: bool
    ) -> None:
        self._cube = cube
        if diagonal:
            self.gaussian = Independent.within(cube, mean, covariance.diagonal())
        else:
            self.gaussian = Gaussian.within(cube, mean, covariance)
        n = self.gaussian.rank
        raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))  # (49)
        self.w = np.maximum(raw, 0) / np.maximum(raw, 0).sum()
        self.mu_eff = mu_eff = 1 / (self.w @ self.w)
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        self.d_sigma = 1 + self.c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
        self.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        # A diagonal has fewer entries to learn, so separable CMA-ES learns it this much faster.
        haste = (n + 2) / 3 if diagonal else 1
        self.c_1 = c_1 = haste * 2 / ((n + 1.3) ** 2 + mu_eff)
        c_mu = haste * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)
        self.c_mu = c_mu = min(1 - c_1, c_mu)
        #: The sizes of the negative weights, which shrink the Gaussian where points were bad.
        self.w_bad = np.minimum(raw, 0) / np.minimum(raw, 0).sum()
        self.w_bad *= min(1 + c_1 / c_mu, (1 - c_1 - c_mu) / (n * c_mu))
        self.p_sigma, self.p_c = np.zeros(n), np.zeros(cube.dimension)

    def learn(self, units: np.ndarray) -> None:
        """One generation's update, from its points in order of merit."""
        cube, old, n = self._cube, self.gaussian, self.gaussian.rank
        z = old.standardised(units)
        length = np.linalg.norm(z, axis=1, keepdims=True) + 1e-12
        z *= np.minimum(1, (n**0.5 + 2) / length)  # a repaired point can be far off the shape
        y = old.at(z) - old.mean
        mean = (old.mean + self.w @ y).clip(cube.lower, cube.upper)
        # The paths follow the step that was made, so pushing at a bound does not widen the search.
        self.p_sigma = self._cumulated(self.p_sigma, old.standardised(mean), self.c_sigma)
        self.p_c = self._cumulated(self.p_c, mean - old.mean, self.c_c)  # (45)

        chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        surplus = float(np.linalg.norm(self.p_sigma)) / chi - 1
        growth = math.exp(min(1, self.c_sigma / self.d_sigma * surplus))

        pull = self.c_mu * (self.w - self.w_bad * n / ((z * z).sum(axis=1) + 1e-12))
        kept = 1 - self.c_1 - self.c_mu * (1 - self.w_bad.sum())
        if isinstance(old, Independent):  # (47), on the diagonal or in full
            variances = kept * old.sd**2 + self.c_1 * self.p_c**2 + pull @ y**2
            self.gaussian = Independent.within(cube, mean, growth**2 * variances)
        else:
            rank_one = self.c_1 * np.outer(self.p_c, self.p_c)
            covariance = kept * old.covariance + rank_one + (y.T * pull) @ y
            self.gaussian = Gaussian.within(cube, mean, growth**2 * covariance)
        self.p_c *= growth

    def scale(self, factor: float) -> None:
        """Multiply the covariance."""
        old = self.gaussian
        if isinstance(old, Independent):
            self.gaussian = Independent.within(self._cube, old.mean, factor * old.sd**2)
        else:
            self.gaussian = Gaussian.within(self._cube, old.mean, factor * old.covariance)

    def _cumulated(self, path: np.ndarray, step: np.ndarray, rate: float) -> np.ndarray:
        return (1 - rate) * path + math.sqrt(rate * (2 - rate) * self.mu_eff) * step
