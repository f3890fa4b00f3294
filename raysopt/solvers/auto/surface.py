"""A local response surface: a polynomial whose terms shrink to zero unless the data need them."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from raysopt.solvers.auto.cube import Gaussian, Record
from raysopt.solvers.auto.tuning import P

#: Above these dimensions, products of different variables are too many to fit.
MAX_QUADRATIC, MAX_CUBIC = 32, 5


class Surface:
    def __init__(self, gaussian: Gaussian, seen: Record, previous: "Surface | None") -> None:
        self._axes = gaussian.root / gaussian.sd[:, None]
        z = gaussian.standardised(seen.units)
        n = z.shape[1]
        families = self._terms(z)
        sizes = [terms.shape[1] for terms in families]
        family = np.repeat(np.arange(len(sizes)), sizes)
        groups = np.unique(seen.groups, return_inverse=True)[1]
        terms = np.hstack(families)
        r2 = (z * z).mean(axis=1)
        near = 1 / (1 + (r2 / (P["kr"] * (1 + 2 / n**0.5))) ** P["kp"])
        weights = near * seen.replications / seen.replications.max()
        y = _centred(seen.means[:, None], groups, weights)[:, 0]
        self.unit = np.abs(y).max() or 1.0
        y = y / self.unit
        ridge = np.ones(len(sizes)) if previous is None else previous.ridge.clip(1e-9, 100)
        if previous is not None and P["het"]:
            guess = previous.predict(previous.gaussian.standardised(seen.units))
            residual = _centred((y - guess / self.unit)[:, None], groups, weights)[:, 0]
            weights = near / _variances(residual, guess, r2, seen.replications)
        weights = weights / weights.mean()
        both = _centred(np.column_stack([terms, y]), groups, weights) * np.sqrt(weights)[:, None]
        terms, y = both[:, :-1], both[:, -1]
        gram, moment = terms.T @ terms, terms.T @ y
        freedom = near.sum() * (1 - (groups.max() + 1) / len(y))
        for _ in range(P["its"] if previous else 8):
            ridge[:2] = np.minimum(ridge[:2], 0.1)
            penalty = ridge[family] + 1e-11 * gram.diagonal().max()
            factor = lapack.dtrtri(np.linalg.cholesky(gram + np.diag(penalty)), lower=1)[0]
            beta = factor.T @ (factor @ moment)
            spread = (factor * factor).sum(axis=0)
            fitted = np.bincount(family, 1 - penalty * spread, len(sizes)).clip(1e-9)
            noise = (((y - terms @ beta) ** 2).sum() + 1e-20) / max(freedom - fitted.sum(), 1)
            ridge = (noise * fitted / (np.bincount(family, beta**2, len(sizes)) + 1e-30)).clip(1e-9, 1e6)
        self.gaussian, self.ridge, self._beta = gaussian, ridge, beta
        self.gradient, bowl, squares, products = np.split(beta, np.cumsum(sizes))[:4]
        self.gradient_covariance = noise * factor[:, :n].T @ factor[:, :n]
        hessian = np.zeros((n, n))
        if n <= MAX_QUADRATIC:
            hessian[np.triu_indices(n)] = products
            hessian[np.diag_indices(n)] /= 2**0.5
        hessian += bowl * np.eye(n) + self._axes.T * squares @ self._axes
        self.hessian = hessian + hessian.T
        self.doubt = 2 * np.sqrt(noise * spread[(family > 0) & (family < 4)].sum() / n + noise * spread[n])
        self.doubt = np.sqrt(noise / (gram.diagonal()[:n].mean() + 1e-9))
        higher = family >= 4
        curved = (family > 0) & ~higher
        bent = terms[:, higher] @ beta[higher]
        bent -= terms[:, :n] @ np.linalg.solve(gram[:n, :n] + np.diag(penalty[:n]), terms[:, :n].T @ bent)
        self.misfit = np.linalg.norm(bent) / (np.linalg.norm(terms[:, curved] @ beta[curved]) + 1e-30)

    def predict(self, z: np.ndarray) -> np.ndarray:
        return self.unit * (np.hstack(self._terms(z)) @ self._beta)

    def _terms(self, z: np.ndarray) -> list[np.ndarray]:
        n = z.shape[1]
        a, r2 = z @ self._axes.T, (z * z).sum(axis=1, keepdims=True)
        i, j = np.triu_indices(n if n <= MAX_QUADRATIC else 0)
        products = z[:, i] * z[:, j] * np.where(i == j, 0.5**0.5, 1)
        a2 = a * a
        cubic = z * r2 / n
        if n <= MAX_CUBIC:
            i, j, k = np.array([*combinations_with_replacement(range(n), 3)]).T
            cubic = z[:, i] * z[:, j] * z[:, k]
        quartic = np.hstack([a2 * (a2 - 6), r2 * (r2 - 2 * n - 4) / n**0.5]) / 3
        return [z, r2, a2, products, a2 * a, cubic, quartic]


def _centred(columns: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Subtract each group's weighted mean, and with it the noise that the group shares."""
    first = np.flatnonzero(np.diff(groups, prepend=-1))
    sums = np.add.reduceat(columns * weights[:, None], first)
    return columns - (sums / np.add.reduceat(weights, first)[:, None])[groups]


def _variances(residual, guess, r2, replications):
    rank = np.argsort(np.argsort(guess)) / len(guess)
    x = np.column_stack([-np.log(1.02 - rank), np.log(r2 + 0.3), np.log(replications)])
    x = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
    squares = residual**2 * replications
    squares = squares / (squares.mean() or 1)
    b = np.zeros(4)
    prior = np.diag([0, 10, 10, 10])
    for _ in range(6):
        ratio = squares * np.exp(-x @ b)
        step = np.linalg.solve(x.T * np.maximum(ratio, 1) @ x + prior, x.T @ (ratio - 1) - prior @ b)
        b += step
    return np.exp(P["het"] * (x[:, 1:] @ b[1:]).clip(-4, 6)) / replications
