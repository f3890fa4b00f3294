"""The chance that a call goes wrong, by Gaussian process classification.

The method is expectation propagation with a probit likelihood, as in Rasmussen and Williams,
"Gaussian Processes for Machine Learning" (2006), section 3.6, with all sites updated at once.
"""

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_ndtr, ndtr

from raysopt.solvers.gp.kernel import Kernel, Prior

#: The latent noise is one of these: from a sharp edge, to calls that go wrong at random.
BLURS = (0.002, 0.1, 3.0)
#: It is chosen again when the data have grown by this factor.
REFIT = 1.25
_DAMPING, _FIRST_SWEEPS, _LATER_SWEEPS = 0.6, 20, 4
#: An edge bends more than an objective does, so its length scales are this much shorter.
_SHORTER = 0.5


class Hazard:
    """A call goes wrong where a latent function, plus noise of deviation `blur`, is above 0."""

    def __init__(self, prior: Prior) -> None:
        self._kernel = Kernel(prior.mean)
        self.blur, self._refit_at = BLURS[0], 0.0
        #: For each row of the record, its site's precision and its precision times its mean.
        self._sites = np.zeros((2, 0))

    def learn(self, units: np.ndarray, wrong: np.ndarray, rows: np.ndarray, total: int) -> None:
        """Condition on some `rows` of a record that has `total` of them."""
        self._inputs = self._kernel.inputs(units) / _SHORTER
        prior, signs = self._covariance(self._inputs), np.where(wrong, 1.0, -1.0)
        self._sites = np.pad(self._sites, ((0, 0), (0, total - self._sites.shape[1])))
        if total >= self._refit_at:
            self._refit_at, cold = REFIT * total, np.zeros((2, len(rows)))
            fits = {blur: _propagate(prior, signs, blur, cold, _FIRST_SWEEPS) for blur in BLURS}
            self.blur = max(BLURS, key=lambda blur: fits[blur][1])
            self._sites[:, rows] = fits[self.blur][0]
        sites = _propagate(prior, signs, self.blur, self._sites[:, rows], _LATER_SWEEPS)[0]
        self._sites[:, rows] = sites
        self._whiten, self._weights = _posterior(prior, sites)
        #: The chance at a typical point that did well. It is above 0 if calls go wrong at random.
        self.usual = float(np.median(self.chance(units[~wrong])))

    def chance(self, units: np.ndarray) -> np.ndarray:
        inputs = self._kernel.inputs(units) / _SHORTER
        cross = self._covariance(inputs)
        variance = self._kernel.variance(inputs) - np.square(cross @ self._whiten.T).sum(axis=1)
        return ndtr(cross @ self._weights / np.sqrt(variance.clip(min=0) + self.blur**2))  # (3.63)

    def _covariance(self, inputs: np.ndarray) -> np.ndarray:
        return self._kernel.smooth(inputs, self._inputs) + self._kernel.trend(inputs, self._inputs)


def _posterior(prior: np.ndarray, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W and w: covariances k with the data give the mean k'w, and take |Wk|^2 off the variance."""
    root = np.sqrt(sites[0])
    factor = np.linalg.cholesky(np.eye(len(root)) + root[:, None] * prior * root)
    whiten = lapack.dtrtri(factor, lower=True)[0] * root
    return whiten, whiten.T @ (whiten @ (sites[1] / np.maximum(sites[0], 1e-300)))


def _propagate(
    prior: np.ndarray, signs: np.ndarray, blur: float, sites: np.ndarray, sweeps: int
) -> tuple[np.ndarray, float]:
    """Better sites, and the log probability of the labels when each is left out in turn."""
    for _ in range(sweeps):
        whiten, weights = _posterior(prior, sites)
        variance = (prior.diagonal() - np.square(whiten @ prior).sum(axis=0)).clip(min=1e-12)
        cavity_variance = 1 / (1 / variance - sites[0]).clip(min=1e-6)  # (3.56)
        cavity_mean = cavity_variance * (prior @ weights / variance - sites[1])
        spread = np.sqrt(cavity_variance + blur**2)
        z = (signs * cavity_mean / spread).clip(-30, 30)
        ratio = np.exp(-z * z / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)
        slope, curvature = signs * ratio / spread, ratio * (z + ratio) / spread**2  # (3.58)
        matched = np.array([curvature, slope + cavity_mean * curvature])
        sites = sites + _DAMPING * (matched / (1 - cavity_variance * curvature) - sites)  # (3.59)
    return sites, float(log_ndtr(z).sum())
