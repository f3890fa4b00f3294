"""The linear algebra that summaries, likelihood and sampling share."""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.linalg.lapack import dtrtri


def whitening(values: np.ndarray, floor: np.ndarray | float = 0.0) -> np.ndarray:
    """The matrix that makes centred rows uncorrelated, with variance 1. Flat directions go."""
    covariance = np.atleast_2d(np.cov(values.T)) + np.diag(floor + np.zeros(values.shape[1]))
    scales = np.sqrt(np.diag(covariance)) + 1e-150
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    kept = variances > 1e-12
    return axes[:, kept] / np.sqrt(variances[kept]) / scales[:, None]


def polynomials(values: np.ndarray, degree: int) -> np.ndarray:
    """All products of up to `degree` columns, the lowest first."""
    columns = np.ascontiguousarray(values.T)
    products: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(values))}
    for order in range(1, degree + 1):
        for factors in combinations_with_replacement(range(len(columns)), order):
            products[factors] = products[factors[:-1]] * columns[factors[-1]]
    return np.array(list(products.values())).T


def highest_degree(dimension: int, terms: float, most: int) -> int:
    """The highest degree, from 1 to `most`, whose polynomials have no more than `terms` terms."""
    return max([1, *(k for k in range(1, most + 1) if comb(dimension + k, k) <= terms)])


class Ellipsoid:
    """A centre and a covariance, as a normal density or as Student's."""

    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        self.centre = centre
        jitter = np.eye(len(centre)) * (1e-10 * covariance.diagonal() + 1e-300)
        self.root = np.linalg.cholesky(covariance + jitter)
        self._inverse = dtrtri(self.root, lower=True)[0].T
        self._log_size = np.log(self.root.diagonal()).sum()

    @classmethod
    def around(cls, rows: np.ndarray, weights: np.ndarray, added: np.ndarray) -> "Ellipsoid":
        """The weighted mean and covariance of the rows, with a covariance added."""
        centre = weights @ rows / weights.sum()
        apart = rows - centre
        return cls(centre, (apart.T * weights) @ apart / weights.sum() + added)

    def squares(self, rows: np.ndarray) -> np.ndarray:
        """Each row's squared distance from the centre, in deviations."""
        apart = (rows - self.centre) @ self._inverse
        return np.einsum("ij,ij->i", apart, apart)

    def log_density(self, rows: np.ndarray, freedom: float | None = None) -> np.ndarray:
        """Up to a constant that depends only on the dimension and on `freedom`."""
        squares = self.squares(rows)
        if freedom is not None:
            squares = (freedom + len(self.centre)) * np.log1p(squares / freedom)
        return -squares / 2 - self._log_size


def log_sum(logs: np.ndarray) -> np.ndarray:
    """The logarithm of the sum of each column's exponentials."""
    top = np.maximum(logs.max(axis=0), -1e300)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top).sum(axis=0))


def clusters(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """By k-means from random rows: for each cluster, a 1 for each row that belongs to it."""
    centres = rows[rng.choice(len(rows), count, replace=False)]
    for _ in range(5):
        nearest = ((centres**2).sum(axis=1) - 2 * rows @ centres.T).argmin(axis=1)
        members = (nearest == np.unique(nearest)[:, None]) + 0.0
        centres = members @ rows / members.sum(axis=1, keepdims=True)
    return members
