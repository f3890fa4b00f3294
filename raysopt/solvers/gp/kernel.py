"""The covariance of the observations, and the choice of its hyperparameters.

An observation at x on stream s is the sum of five independent parts:

    a quadratic trend(x) + a smooth function(x) + offset(s) + bias(x, s) + noise(x)

The smooth function has a rational quadratic kernel, as in BADS. The offset and the bias are what
points on common random numbers share, as in Pearce, Poloczek and Branke (2019).
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from raysopt.solvers.gp.warps import compress, stretch, stretch_slope

#: The variance of the constant term, and the share that is added to a diagonal against rounding.
LEVEL, JITTER = 9.0, 1e-11
#: The lowest knee, as a share of the typical height. Ties at the lowest value would drive it to 0.
LEAST_KNEE = 0.05
#: The prior mean and standard deviation of the logarithm of each amplitude, and of the knee.
PRIORS = {
    "linear": (0.0, 2.0),
    "squares": (0.0, 2.0),
    "bowl": (0.0, 2.0),
    "products": (-1.0, 2.0),
    "noise": (-2.5, 3.5),
    "misfit": (-2.0, 1.5),
    "offset": (-3.0, 2.5),
    "bias": (-4.0, 2.0),
    "knee": (0.0, 2.0),
}
#: On a plateau with a dip, these means differ, and the length scales are shorter by a factor.
ON_A_PLATEAU = {"linear": -5, "squares": -6, "bowl": -6, "products": -6, "misfit": -4, "knee": 2}
SHORTER = 4
#: The most evaluations of the likelihood from one starting point.
EFFORT = 40


class Sites(NamedTuple):
    """Where and how observations are made, a row each."""

    units: np.ndarray
    streams: np.ndarray
    counts: np.ndarray

    def rows(self, which: np.ndarray) -> "Sites":
        return Sites(*(column[which] for column in self))

    def sharing(self, other: "Sites") -> np.ndarray:
        """For each pair, the weight of what their means have in common through a stream."""
        same = self.streams[:, None] == other.streams
        return same / np.maximum(self.counts[:, None], other.counts)


class Kernel:
    """The covariances for one vector of hyperparameters, in units of the smooth part's variance."""

    def __init__(self, theta: np.ndarray) -> None:
        self.theta = theta
        log_lengths, bends = theta[: -len(PRIORS)].reshape(2, -1)
        self.lengths, self.bends = np.exp(log_lengths), bends.clip(-15, 200)
        variances = np.exp(2 * theta[-len(PRIORS) : -1])
        self.linear, self.squares, self.bowl, self.products = variances[:4]
        self.noise, self.misfit, self.offset, self.bias = variances[4:]
        self.knee = LEAST_KNEE + math.exp(theta[-1])

    def inputs(self, units: np.ndarray) -> np.ndarray:
        """Coordinates in which every length scale is 1."""
        return (stretch(units, self.bends) - 0.5) / self.lengths

    def smooth(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The rational quadratic kernel with shape 2."""
        return np.square(4 / (4 + cdist(a, b, "sqeuclidean")))

    def trend(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A random quadratic. With the bowl, each variable's curvature hints at the others'."""
        inner = a @ b.T
        curvatures = self.squares * a**2 + self.bowl * (a**2).sum(axis=1, keepdims=True)
        return LEVEL + inner * (self.linear + self.products * inner) + curvatures @ (b**2).T

    def variance(self, a: np.ndarray) -> np.ndarray:
        """The diagonal of `smooth` + `trend`."""
        inner, fourth = np.square(a).sum(axis=1), np.square(a * a).sum(axis=1)
        quadratic = (self.products + self.bowl) * inner**2 + self.squares * fourth
        return 1 + LEVEL + self.linear * inner + quadratic

    def shared(self, smooth: np.ndarray, sharing: np.ndarray) -> np.ndarray:
        return sharing * (self.offset + self.bias * smooth)

    def white(self, counts: np.ndarray, remoteness: np.ndarray) -> np.ndarray:
        """The variance that no two observations share.

        Far from the best point the model may miss by more, so that a cliff there cannot spoil the
        fit where it matters. This is a soft form of the local models of BADS and TuRBO.
        """
        return self.noise / counts + self.misfit * remoteness

    def observed(
        self, inputs: np.ndarray, smooth: np.ndarray, sharing: np.ndarray, white: np.ndarray
    ) -> np.ndarray:
        """The covariance matrix of observations."""
        matrix = smooth + self.trend(inputs, inputs) + self.shared(smooth, sharing)
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + JITTER) + white)
        return matrix


class Prior:
    """A normal prior on the hyperparameters, given the bend that makes each axis a log scale."""

    def __init__(self, log_bends: np.ndarray) -> None:
        n = len(log_bends)
        means, sds = zip(*PRIORS.values(), strict=True)
        lengths = np.full(n, math.log(0.5 * math.sqrt(n)))
        self.mean = np.r_[lengths, np.maximum(log_bends - 1.5, 0), means]
        covariance = np.diag(np.r_[np.full(n, 0.8), 1 + log_bends / 3, sds] ** 2)
        covariance[:n, :n] += 1  # the length scales are probably alike, whatever their size
        self.root = np.linalg.cholesky(covariance)

    def on_a_plateau(self) -> "Prior":
        """The prior for a narrow dip in a function that has no trend."""
        prior, n = copy(self), (len(self.mean) - len(PRIORS)) // 2
        means = [ON_A_PLATEAU.get(name, mean) for name, (mean, _) in PRIORS.items()]
        prior.mean = np.r_[self.mean[:n] - math.log(SHORTER), self.mean[n : 2 * n], means]
        return prior


class Likelihood:
    """The marginal likelihood of heights, with the overall variance at its best value."""

    def __init__(self, sites: Sites, heights: np.ndarray, remoteness: np.ndarray) -> None:
        self._sites, self._heights, self._remoteness = sites, heights, remoteness
        self._sharing = sites.sharing(sites)

    def most_probable(self, prior: Prior, previous: Kernel) -> Kernel:
        """The better of two climbs, since a fit to a few points is often a trap for later ones."""

        def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.loss(Kernel(prior.mean + prior.root @ z.clip(-6, 6)))
            return value + z @ z / 2, gradient @ prior.root * (np.abs(z) < 6) + z

        warm = np.linalg.solve(prior.root, previous.theta - prior.mean)
        options = {"maxfun": EFFORT, "ftol": 1e-5}
        climbs = [
            minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
            for start in (warm, 0 * warm)
        ]
        best = min(climbs, key=lambda climb: climb.fun)
        return Kernel(prior.mean + prior.root @ best.x.clip(-6, 6))

    def loss(self, kernel: Kernel) -> tuple[float, np.ndarray]:
        """Minus the log likelihood, up to a constant, and its gradient by `kernel.theta`."""
        sites, heights, n = self._sites, self._heights, len(self._heights)
        inputs = kernel.inputs(sites.units)
        smooth = kernel.smooth(inputs, inputs)
        white = kernel.white(sites.counts, self._remoteness)
        covariance = kernel.observed(inputs, smooth, self._sharing, white)
        root, failed = lapack.dpotrf(covariance, lower=True)
        if failed:
            return 1e10, np.zeros(len(kernel.theta))
        inverse_root = lapack.dtrtri(root, lower=True)[0]
        precision = inverse_root.T @ inverse_root

        compressed = compress(heights, kernel.knee)
        targets = compressed - compressed.mean()
        weights = precision @ targets
        variance = targets @ weights / n
        log_jacobian = -np.log(heights + kernel.knee).sum()
        value = n / 2 * math.log(variance) + np.log(root.diagonal()).sum() - log_jacobian

        # The derivative by any parameter of the covariance K is sum(pull * dK) / 2.
        pull = precision - np.outer(weights, weights / variance)
        slopes = 1 / (heights + kernel.knee)
        by_knee = weights @ (slopes - slopes.mean()) / variance + slopes.sum()
        by_kernel = self._kernel_gradient(kernel, inputs, smooth, pull)
        return value, np.append(by_kernel, by_knee * (kernel.knee - LEAST_KNEE))

    def _kernel_gradient(
        self, kernel: Kernel, inputs: np.ndarray, smooth: np.ndarray, pull: np.ndarray
    ) -> np.ndarray:
        squares, inner = inputs**2, inputs @ inputs.T
        radii = squares.sum(axis=1, keepdims=True)
        shared_pull = pull * self._sharing
        # The terms of the trend, in the order of PRIORS. All but the first are of degree 2.
        terms = [
            kernel.linear * (pull @ inputs),
            kernel.squares * (pull @ squares) * inputs,
            kernel.bowl * (pull @ radii) * inputs,
            kernel.products * ((pull * inner) @ inputs),
        ]
        attraction = (pull + kernel.bias * shared_pull) * smooth * np.sqrt(smooth)
        by_inputs = attraction @ inputs - attraction.sum(axis=1, keepdims=True) * inputs
        by_inputs += terms[0] + 2 * sum(terms[1:])

        by_lengths = -(by_inputs * inputs).sum(axis=0)
        slopes = stretch_slope(self._sites.units, kernel.bends) / kernel.lengths
        by_bends = (by_inputs * slopes).sum(axis=0)
        by_trend = [np.vdot(term, inputs) for term in terms]
        by_noise = [
            kernel.noise * pull.diagonal() @ (1 / self._sites.counts),
            kernel.misfit * pull.diagonal() @ self._remoteness,
            kernel.offset * shared_pull.sum(),
            kernel.bias * np.vdot(shared_pull, smooth),
        ]
        return np.concatenate([by_lengths, by_bends, by_trend, by_noise])
