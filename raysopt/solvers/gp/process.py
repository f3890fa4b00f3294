"""What a Gaussian process believes about one output, and what one more observation would teach."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from raysopt.solvers.gp.kernel import Kernel, Likelihood, Prior, Sites
from raysopt.solvers.gp.warps import compress, expand, stretch

#: The hyperparameters are chosen again when the data have grown by this share, or by this many.
REFIT_SHARE, REFIT_COUNT = 0.2, 50
#: On a plateau no value is so many median deviations from the rest, and the model leaves this share
#: of the variance unexplained.
OUTLIER, UNEXPLAINED = 7, 0.5
#: Beside a dip, the higher values differ by less than this share of its depth.
DIP = 0.25


class Prediction(NamedTuple):
    """The belief at some points, on the scale of the process."""

    mean: np.ndarray
    sd: np.ndarray
    inputs: np.ndarray
    #: The smooth kernel with the data, and the whole covariance with the whitened data.
    smooth: np.ndarray
    whitened: np.ndarray


class Process:
    """`stiffness` multiplies the height at which values begin to be compressed."""

    def __init__(self, prior: Prior, stiffness: float = 1.0) -> None:
        self._prior, self._stiffness = prior, stiffness
        self.kernel = Kernel(prior.mean)
        self._refit_at, self._dip = 0.0, False

    def learn(self, sites: Sites, values: np.ndarray, centre: np.ndarray, progress: float) -> None:
        """Condition on values, most closely near `centre`. `progress` counts the data so far.

        A NaN is taken to turn out as predicted (the kriging believer): it leaves the mean as it
        is, and makes its neighbourhood less worth another look.
        """
        known = np.flatnonzero(~np.isnan(values))
        self._sites = sites = sites.rows(np.r_[known, np.flatnonzero(np.isnan(values))])
        self._centre, self._metric = centre, self.kernel
        remoteness = self._remoteness(sites.units)

        self._lowest = values[known].min()
        heights = values[known] - self._lowest
        self._unit = self._stiffness * np.median(heights[heights > 0]) if heights.any() else 1.0
        heights = np.minimum(heights / self._unit, 1e100)
        n = len(known)
        dip = _is_a_dip(heights)
        if (progress >= self._refit_at or dip > self._dip) and heights.any():
            prior, self._dip = self._prior.on_a_plateau() if dip else self._prior, dip
            likelihood = Likelihood(sites.rows(np.arange(n)), heights, remoteness[:n])
            self.kernel = likelihood.most_probable(prior, self.kernel)
            self._refit_at = progress + min(REFIT_SHARE * progress, REFIT_COUNT)

        kernel = self.kernel
        self._inputs = kernel.inputs(sites.units)
        smooth = kernel.smooth(self._inputs, self._inputs)
        white = kernel.white(sites.counts, remoteness)
        covariance = kernel.observed(self._inputs, smooth, sites.sharing(sites), white)
        self._whiten = lapack.dtrtri(np.linalg.cholesky(covariance), lower=True)[0]
        self._solve(compress(heights, kernel.knee), white[:n])

    def _solve(self, compressed: np.ndarray, white: np.ndarray) -> None:
        n = len(compressed)
        whiten = self._whiten[:n, :n]
        self._level = compressed.mean()
        targets = compressed - self._level
        innovations = whiten @ targets
        self._scale = math.sqrt(innovations @ innovations / n) or 1.0
        # The mean of logarithms would ignore rare, large costs. One step of Fisher scoring puts
        # each residual back on the original scale, so that the process follows the mean itself.
        weights = innovations @ whiten
        #: Whether the values look like noise on a plateau.
        self.flat = _is_noise(
            targets, weights / np.square(whiten).sum(axis=0), self._sites.streams[:n]
        )
        residuals = white * weights
        targets += np.expm1(np.minimum(residuals, 2)) - np.minimum(residuals, 2)
        self._innovations = np.zeros(len(self._whiten))
        self._innovations[:n] = whiten @ targets / self._scale

    def _remoteness(self, units: np.ndarray) -> np.ndarray:
        """The fourth power of the distance from the centre, along the axes that matter."""
        bends, relevance = self._metric.bends, self._metric.lengths**-2
        offsets = 2 * (stretch(units, bends) - stretch(self._centre, bends))
        return np.square(offsets**2 @ relevance / relevance.sum())

    def distances(self, units: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Squared distances, in length scales."""
        return np.square(self.kernel.inputs(units) - self.kernel.inputs(centre)).sum(axis=1)

    def predict(self, units: np.ndarray) -> Prediction:
        kernel, inputs = self.kernel, self.kernel.inputs(units)
        smooth = kernel.smooth(inputs, self._inputs)
        whitened = (smooth + kernel.trend(inputs, self._inputs)) @ self._whiten.T
        variance = kernel.variance(inputs) - np.square(whitened).sum(axis=1)
        sd = np.sqrt(np.maximum(variance, 1e-14))
        return Prediction(whitened @ self._innovations, sd, inputs, smooth, whitened)

    def covariance(self, a: Prediction, b: Prediction) -> np.ndarray:
        prior = self.kernel.smooth(a.inputs, b.inputs) + self.kernel.trend(a.inputs, b.inputs)
        return prior - a.whitened @ b.whitened.T

    def value(self, mean: np.ndarray) -> np.ndarray:
        """A predicted mean in the output's own units."""
        heights = expand(mean * self._scale + self._level, self.kernel.knee)
        return self._lowest + self._unit * heights

    @property
    def noise(self) -> float:
        """The deviation of one observation near the lowest value, in the output's own units."""
        kernel = self.kernel
        variance = kernel.noise + kernel.offset + kernel.bias
        return self._unit * kernel.knee * self._scale * math.sqrt(variance)

    def mean_for(self, value: float) -> float:
        """The inverse of `value`."""
        compressed = compress((value - self._lowest) / self._unit, self.kernel.knee)
        return float((compressed - self._level) / self._scale)

    def shifts(self, sites: Sites, here: Prediction, there: Prediction) -> np.ndarray:
        """How far an observation at each site would move the mean, per standard deviation of its
        surprise. A site's row has the shift at the site itself, and then at the points `there`.
        """
        kernel = self.kernel
        sharing = sites.rows(np.arange(1)).sharing(self._sites)[0]  # one stream and count for all
        mates = np.flatnonzero(sharing)
        shared = kernel.shared(here.smooth[:, mates], sharing[mates])
        whitened = here.whitened + shared @ self._whiten[:, mates].T

        prior = kernel.variance(here.inputs)
        own_stream = (kernel.offset + kernel.bias) / sites.counts
        unexplained = np.maximum(prior + own_stream - np.square(whitened).sum(axis=1), 1e-14)
        surprise = unexplained + kernel.white(sites.counts, self._remoteness(sites.units))

        own = prior - (whitened * here.whitened).sum(axis=1)
        others = self.covariance(here._replace(whitened=whitened), there)
        return np.column_stack([own, others]) / np.sqrt(surprise)[:, None]


def _is_a_dip(heights: np.ndarray) -> bool:
    """Whether most values are near the top, and a few lie far below."""
    middle, top = np.quantile(heights, [0.6, 0.9])
    return bool(top - middle < DIP * middle)


def _is_noise(values: np.ndarray, errors: np.ndarray, streams: np.ndarray) -> bool:
    """Whether no value stands out, and the model predicts them no better than a constant would.

    `errors` are its errors when each value is left out in turn. The constant may be one for each
    stream.
    """
    deviations = np.abs(values - np.median(values))
    if deviations.max() > OUTLIER * np.median(deviations):
        return False
    _, groups, sizes = np.unique(streams, return_inverse=True, return_counts=True)
    variance, paired = values.var(), sizes[groups] > 1
    if paired.sum() > len(values) / 2:
        within = values - (np.bincount(groups, values) / sizes)[groups]
        variance, errors = min(variance, within @ within / (sizes - 1).sum()), errors[paired]
    return bool(np.mean(errors**2) >= UNEXPLAINED * variance)
