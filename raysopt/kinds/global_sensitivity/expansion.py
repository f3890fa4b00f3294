"""A sparse polynomial chaos expansion of an output's mean, fitted by greedy least squares.

A term is a product of orthonormal functions of different inputs. The terms are then orthonormal
too, so a squared coefficient is the variance that its term explains (Sudret, 2008).
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from raysopt.kinds.global_sensitivity.inputs import Input

#: A term's factors, as columns of `Expansion.functions`, in rising order.
Term = tuple[int, ...]

_MOST_TERMS = 400
_MOST_PARENTS = 250
_SWEEPS = 12


class Expansion:
    """The terms that stand out from the noise, with their coefficients.

    Args:
        inputs: What the columns of `cells` are.
        bases: Each input's functions.
        cells: Each point's cell in each input.
        values: The output at each point.
    """

    def __init__(
        self,
        inputs: Sequence[Input],
        bases: Sequence[np.ndarray],
        cells: np.ndarray,
        values: np.ndarray,
    ) -> None:
        self.inputs, self.bases, self.cells, self.values = inputs, bases, cells, values
        sizes = [basis.shape[1] for basis in bases]
        #: Each function's input, and its degree. A choice's functions are all equally plain.
        self.owner = np.repeat(np.arange(len(inputs)), sizes)
        self.degree = np.concatenate(
            [1 + i.ordered * np.arange(size) for i, size in zip(inputs, sizes, strict=True)]
        )
        #: A row for each function, and a column for each point.
        self.functions = np.vstack([b.T[:, c] for b, c in zip(bases, cells.T, strict=True)])
        self._solve([()])
        for _ in range(_SWEEPS):
            before = set(self.terms)
            self._add(self._candidates())
            self._prune()
            if set(self.terms) <= before:
                break

    def uses(self, terms: Sequence[Term]) -> np.ndarray:
        """For each term, which inputs it depends on."""
        used = np.zeros((len(terms), len(self.inputs)), bool)
        for row, term in zip(used, terms, strict=True):
            row[self.owner[list(term)]] = True
        return used

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of the coefficients. It allows for uneven noise, and for each point's leverage."""
        influence = self.design @ self.inverse
        leverage = (influence * self.design).sum(axis=1).clip(0, 0.9)
        influence *= (self.residuals / (1 - leverage))[:, None]
        return influence.T @ influence + 1e-7 * self.values.var() * self.inverse

    @property
    def score(self) -> float:
        """The fit's deviance, plus the price of its terms. Less is better."""
        misfit = len(self.values) * np.log(np.mean(self.residuals**2) + 1e-300)
        return float(misfit + self.thresholds(self.terms, self.terms).sum())

    def thresholds(self, terms: Sequence[Term], beside: Sequence[Term]) -> np.ndarray:
        """The squared z-score that each term needs, which grows with the number of its like.

        A term that alone brings in an input needs more, so that noise seldom makes one matter.
        """
        used, present = self.uses(terms), self.uses(beside)
        known = set(beside)
        others = present.sum(axis=0) - used * np.array([[term in known] for term in terms])
        alone = (used & (others == 0)).sum(axis=1)
        active = max(present.any(axis=0).sum(), 2)
        roughness = np.array([np.log(self.degree[list(term)]).sum() for term in terms])
        partners = np.maximum(used.sum(axis=1) - 1, 0)
        entry = 4 + 2 * np.log(len(self.inputs))
        return 4 + 2.5 * roughness + 2.5 * np.log(active) * partners + entry * alone

    def _solve(self, terms: list[Term]) -> None:
        self.terms, self.design = terms, _products(self.functions, terms)
        self.gram = self.design.T @ self.design
        factor = cho_factor(self.gram + 1e-9 * np.eye(len(terms)))
        self.coefficients = cho_solve(factor, self.design.T @ self.values)
        self.residuals = self.values - self.design @ self.coefficients
        self.inverse = cho_solve(factor, np.eye(len(terms)))
        # Uneven noise makes some terms less sure than others (White, 1980).
        squares, evenly = self._squares(), np.diag(self.gram) + 1e-9
        self.noise = np.maximum(squares @ self.design**2 / evenly, squares.mean())
        #: Each coefficient's squared z-score.
        self.strengths = self.coefficients**2 / (np.diag(self.inverse) * self.noise)

    def _squares(self) -> np.ndarray:
        """The squared residuals, raised for the fit's freedom. Rounding is no signal."""
        n = len(self.values)
        return self.residuals**2 * n / max(n - len(self.terms), 1) + 1e-7 * self.values.var()

    def _candidates(self) -> list[Term]:
        """New terms that go with the residuals: a term or a part of one, times one function."""
        strongest = [self.terms[j] for j in np.argsort(-abs(self.coefficients), kind="stable")]
        parts = [p for t in strongest for p in [t, *combinations(t, max(len(t) - 1, 0))]]
        plain = np.flatnonzero(self.degree == 1).tolist()
        singles = [(f,) for f in np.flatnonzero(self.degree <= 2).tolist()]
        parents = list(dict.fromkeys([(), *parts[:_MOST_PARENTS], *singles]))
        if len(plain) <= 12:
            parents = list(dict.fromkeys([*parents, *combinations(plain, 2)]))
        # Single precision is enough to propose terms, and twice as fast.
        functions = self.functions.astype(np.float32)
        scale = np.sqrt(self._squares().mean())
        weighted = _products(functions, parents).T * (self.residuals / scale).astype(np.float32)
        strengths = (weighted @ functions.T) ** 2 / len(self.values)
        strengths[self.uses(parents)[:, self.owner]] = 0
        best = np.argsort(-strengths, axis=None, kind="stable")[: 8 * _MOST_TERMS]
        found = {
            tuple(sorted((*parents[p], int(f)))): float(strengths[p, f])
            for p, f in zip(*np.unravel_index(best, strengths.shape), strict=True)
            if strengths[p, f] > 3
        }
        known = set(self.terms)
        terms = [term for term in found if term not in known]
        if not terms:
            return []
        merits = np.array([found[term] for term in terms]) / self.thresholds(terms, self.terms)
        return [terms[j] for j in np.argsort(-merits, kind="stable")[:100] if merits[j] > 0.5]

    def _add(self, candidates: list[Term]) -> None:
        """Forward selection: take the best candidate, and remove its share from all the others."""
        if not candidates:
            return
        n, terms = len(self.values), list(self.terms)
        columns = _products(self.functions, candidates)
        shared = self.design.T @ columns
        gram = columns.T @ columns - shared.T @ self.inverse @ shared
        moments, left = columns.T @ self.residuals, self._squares().mean() * (n - len(terms))
        uneven = np.maximum(self._squares() @ columns**2 / (n * self._squares().mean()), 1)
        needed = self.thresholds(candidates, terms) * uneven
        least = 1e-7 * self.values.var()
        while len(terms) < min(_MOST_TERMS, n / 4):
            # A term that the points can hardly tell from the others would be fitted wildly.
            distinct = np.diag(gram) > 0.1 * n
            gains = distinct * moments**2 / np.maximum(np.diag(gram), 1e-9)
            j = int(np.argmax(gains / needed))
            if gains[j] <= needed[j] * max((left - gains[j]) / (n - len(terms) - 1), least):
                break
            terms.append(candidates[j])
            left -= gains[j]
            pivot = gram[j] / gram[j, j]
            moments, gram = moments - pivot * moments[j], gram - np.outer(pivot, gram[j])
        self._solve(terms)

    def _prune(self) -> None:
        """Drop the terms that later ones have made needless."""
        kept = self.strengths >= 0.9 * self.thresholds(self.terms, self.terms)
        kept[0] = True
        if not kept.all():
            self._solve([term for term, keep in zip(self.terms, kept, strict=True) if keep])


def _products(functions: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """A column for each term."""
    rows = np.ones((len(terms), functions.shape[1]), functions.dtype)
    for row, term in zip(rows, terms, strict=True):
        for factor in term:
            row *= functions[factor]
    return rows.T
