"""A local response surface: a polynomial whose terms shrink to zero unless the data need them."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import lapack

from raysopt.solvers.auto.gaussian import Gaussian
from raysopt.solvers.parts.record import Rows

#: The most axes for which a surface is fitted.
MAX_SURFACE_AXES = 100
#: Above these dimensions, products of different variables are too many to fit.
MAX_QUADRATIC, MAX_CUBIC = 32, 5
#: Families of terms, in the order of `Surface._families`. Each has one ridge penalty.
SLOPES, BOWL, SQUARES, PRODUCTS, CUBES, CUBIC, QUARTIC = range(7)
#: The elasticity to assume until there are data: noise that sharing streams partly cancels.
ELASTICITY = 0.7


def nearness(z: np.ndarray) -> np.ndarray:
    """A point's weight for its distance alone: 1 at the centre, a half at the sample's rim."""
    return 1 / (1 + ((z * z).mean(axis=1) / (1 + 2 / z.shape[1] ** 0.5)) ** 2)


class Surface:
    """Weighted Bayesian regression in the Gaussian's standard coordinates.

    Each group's level is left free, which removes the noise that its points share. Cubic terms
    take up the lopsidedness that would otherwise bias the gradient.
    """

    def __init__(
        self, gaussian: Gaussian, units: np.ndarray, seen: Rows, previous: "Surface | None"
    ) -> None:
        self._gaussian, self.rank = gaussian, gaussian.rank
        #: Turns standard coordinates into each variable's own distance, in its own deviations.
        self.axes = gaussian.root / (gaussian.sd[:, None] + 1e-300)
        z = gaussian.standardised(units)
        groups = np.unique(seen.groups, return_inverse=True)[1]
        near = nearness(z)
        weights = near * seen.replications
        y = _centred(seen.means[:, None], groups, weights)[:, 0]
        #: The unit of the gradient, the Hessian and their errors.
        self.unit = float(np.abs(y).max()) or 1.0
        y /= self.unit

        #: The power of the distance from the centre by which the noise grows.
        self.elasticity = ELASTICITY
        if previous:
            guess = previous.terms(units) @ previous._beta * min(previous.unit / self.unit, 1e50)
            for _ in range(2):
                errors = _centred((y - guess)[:, None], groups, weights)[:, 0]
                own = weights / np.bincount(groups, weights)[groups]
                squares = errors**2 * seen.replications / np.maximum(1 - own, 0.1)
                weights = near * seen.replications / self._variances(squares, guess, z, seen)

        families = self._families(z)
        family = np.repeat(np.arange(len(families)), [terms.shape[1] for terms in families])
        both = _centred(np.column_stack([*families, y]), groups, weights)
        both *= np.sqrt(weights / weights.mean())[:, None]
        freedom = near.sum() * (1 - (groups[-1] + 1) / len(y))
        self._ridge: np.ndarray = previous._ridge if previous else np.ones(len(families))
        self._fit(both[:, :-1], both[:, -1], family, groups, freedom, passes=3 if previous else 8)

    def predict(self, units: np.ndarray) -> np.ndarray:
        """The mean, up to a constant."""
        return self.unit * (self.terms(units) @ self._beta)

    def error(self, contrasts: np.ndarray) -> np.ndarray:
        """The standard errors of differences of predictions, given those of their `terms`."""
        return self.unit * np.linalg.norm(contrasts @ self._spread.T, axis=1)

    def deviations(self, contrasts: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Random errors of those differences, with a column for each draw."""
        return self.unit * contrasts @ (self._spread.T @ rng.normal(size=(len(self._beta), draws)))

    def terms(self, units: np.ndarray) -> np.ndarray:
        return np.hstack(self._families(self._gaussian.standardised(units)))

    def _families(self, z: np.ndarray) -> list[np.ndarray]:
        n = z.shape[1]
        a, r2 = z @ self.axes.T, (z * z).sum(axis=1, keepdims=True)
        i, j = np.triu_indices(n if n <= MAX_QUADRATIC else 0)
        products = z[:, i] * z[:, j] * np.where(i == j, 0.5**0.5, 1)
        if n <= MAX_CUBIC:
            i, j, k = np.array([*combinations_with_replacement(range(n), 3)]).T
            cubic = z[:, i] * z[:, j] * z[:, k]
        else:
            cubic = z * r2 / n
        # Hermite's form, so that the quadratic terms hold the mean curvature over the sample.
        quartic = np.hstack([a * a * (a * a - 6), r2 * (r2 - 2 * n - 4) / n**0.5]) / 3
        return [z, r2, a * a, products, a * a * a, cubic, quartic]

    def _fit(
        self,
        terms: np.ndarray,
        y: np.ndarray,
        family: np.ndarray,
        groups: np.ndarray,
        freedom: float,
        passes: int,
    ) -> None:
        """Ridge regression, with each family's penalty set by evidence updates.

        These are MacKay's, from "Bayesian Interpolation" (1992), as in scikit-learn's
        BayesianRidge, which has one penalty for all terms.
        """
        gram, moment = terms.T @ terms, terms.T @ y
        ridge = self._ridge.clip(max=100)  # a family that was shut out gets another chance
        for _ in range(passes):
            ridge[:SQUARES] = ridge[:SQUARES].clip(max=0.1)
            penalty = ridge[family] + 1e-11 * gram.diagonal().max()
            factor = lapack.dtrtri(np.linalg.cholesky(gram + np.diag(penalty)), lower=1)[0]
            beta = factor.T @ (factor @ moment)
            fitted = np.bincount(family, 1 - penalty * (factor * factor).sum(axis=0)).clip(1e-9)
            noise = (((y - terms @ beta) ** 2).sum() + 1e-20) / max(freedom - fitted.sum(), 1)
            ridge = (noise * fitted / (np.bincount(family, beta**2) + 1e-30)).clip(1e-9, 1e6)
        self._ridge, self._beta = ridge, beta

        #: Whether the surface explains no more than chance would.
        self.flat = beta @ moment < noise * (fitted.sum() + 3 * fitted.sum() ** 0.5)

        n = self.rank
        self.gradient = beta[:n]
        # A group's errors lean the same way, which inflates the noise by the design effect.
        influence = terms @ (factor.T @ factor[:, :n]) * (y - terms @ beta)[:, None]
        by_group = np.add.reduceat(influence, np.flatnonzero(np.diff(groups, prepend=-1)))
        noise *= max(1, (by_group**2).sum() / ((influence**2).sum() + 1e-300))
        self._spread = np.sqrt(noise) * factor
        self.gradient_covariance = noise * factor[:, :n].T @ factor[:, :n]
        #: Roughly the standard error of a coefficient.
        self.doubt = np.sqrt(noise / (gram.diagonal()[:n].mean() + 1e-9))
        half = np.zeros((n, n))
        if n <= MAX_QUADRATIC:
            half[np.triu_indices(n)] = beta[family == PRODUCTS]
            half[np.diag_indices(n)] *= 0.5**0.5
        half += beta[family == BOWL] * np.eye(n) + self.axes.T * beta[family == SQUARES] @ self.axes
        self.hessian = half + half.T

        curved = terms @ (beta * ((family > SLOPES) & (family < CUBES)))
        bent = terms @ (beta * (family >= CUBES))
        slopes = np.linalg.solve(gram[:n, :n] + np.diag(penalty[:n]), terms[:, :n].T @ bent)
        bent -= terms[:, :n] @ slopes
        #: The size of the higher terms, beside that of the quadratic ones.
        self.misfit = np.linalg.norm(bent) / (np.linalg.norm(curved) + 1e-30)

    def _variances(
        self, squares: np.ndarray, guess: np.ndarray, z: np.ndarray, seen: Rows
    ) -> np.ndarray:
        """Regress squared errors on distance, level and direction, with a log link.

        A weight never depends on the point's own error, so skewed noise brings no bias.
        """
        near = nearness(z)
        distance = np.log((z * z).mean(axis=1) + 0.05)
        level = -np.log(1.02 - np.searchsorted(np.sort(guess), guess) / len(guess))
        x = np.column_stack([distance, level, np.log(seen.replications), z @ self.axes.T])
        x = np.column_stack([np.ones(len(x)), x - near @ x / near.sum()])
        squares = squares / (near @ squares / near.sum() or 1)
        prior, strength = np.zeros(x.shape[1]), np.full(x.shape[1], 10.0)
        prior[1] = ELASTICITY
        strength[:2] = 0, 3
        b = np.zeros(x.shape[1])
        for _ in range(8):
            ratio = squares * np.exp(-(x @ b).clip(-8, 8))
            information = x.T * (near * np.maximum(ratio, 1)) @ x + np.diag(strength)
            b += np.linalg.solve(information, x.T @ (near * (ratio - 1)) - strength * (b - prior))
        fitted, radial = x[:, 1:] @ b[1:], near * x[:, 1]
        self.elasticity = radial @ (fitted - b[3] * x[:, 3]) / (radial @ x[:, 1] + 1e-12)
        return np.exp(fitted.clip(-4, 6))


def _centred(columns: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Subtract each group's weighted mean."""
    first = np.flatnonzero(np.diff(groups, prepend=-1))
    columns = columns - columns[first][groups]  # exact where a group's values are equal
    sums = np.add.reduceat(columns * weights[:, None], first)
    return columns - (sums / np.add.reduceat(weights, first)[:, None])[groups]
