"""Fits an expansion again, in functions that suit each input better than polynomials do."""

from collections.abc import Sequence

import numpy as np

from raysopt.kinds.global_sensitivity.expansion import Expansion
from raysopt.kinds.global_sensitivity.inputs import Input

_MOST_JUMPS = 3
#: The squared z-score that a jump needs.
_JUMP = 25.0
#: With fewer points on one side, a jump would only follow an outlier.
_LEAST_BESIDE = 8


def fit_mean(inputs: Sequence[Input], cells: np.ndarray, values: np.ndarray) -> Expansion:
    """The best of three fits: in polynomials, with jumps, and in each input's own shapes."""
    fit = Expansion(inputs, [each.basis() for each in inputs], cells, values)
    jumps = [_jumps(fit, i) for i in range(len(inputs))]
    if any(jumps):
        bases = [each.basis(places) for each, places in zip(inputs, jumps, strict=True)]
        fit = min(fit, Expansion(inputs, bases, cells, values), key=lambda found: found.score)
    return fit


def _jumps(fit: Expansion, i: int) -> list[int]:
    """The cells at which input i's effect jumps, as far as steps fit better than polynomials."""
    size, cells = len(fit.inputs[i].weights), fit.cells[:, i]
    own = fit.uses(fit.terms)[:, i]
    if not fit.inputs[i].ordered or size < 20 or not own.any():
        return []
    # The input's effect may be scaled by the others: `carrier` is its strongest partner.
    partners: dict[tuple[int, ...], np.ndarray] = {}
    for j in np.flatnonzero(own):
        rest = tuple(f for f in fit.terms[j] if fit.owner[f] != i)
        (mine,) = (f for f in fit.terms[j] if fit.owner[f] == i)
        partners.setdefault(rest, np.zeros(len(fit.owner)))[mine] = fit.coefficients[j]
    loadings = np.linalg.svd(np.array(list(partners.values())), full_matrices=False)[0][:, 0]
    carrier = loadings @ np.array([fit.functions[list(rest)].prod(axis=0) for rest in partners])
    effect = fit.residuals + fit.design[:, own] @ fit.coefficients[own]

    weights = np.bincount(cells, carrier**2, size)
    sums = np.bincount(cells, carrier * effect, size)
    noise = np.mean(carrier**2 * fit.residuals**2) / np.mean(carrier**2) + 1e-7 * effect.var()
    root = np.sqrt(weights)
    means = sums / np.maximum(root, 1e-150)
    powers = np.column_stack([np.ones(size), fit.bases[i]]) * root[:, None]
    smooth = np.cumsum((np.linalg.qr(powers)[0].T @ means) ** 2 - 4 * noise).max()

    columns, places = powers[:, :3], []
    best, chosen = smooth, 0
    beyond = _tails(np.bincount(cells, minlength=size))
    is_inner = np.minimum(beyond, len(cells) - beyond) >= _LEAST_BESIDE
    for count in range(1, _MOST_JUMPS + 1):
        known = np.linalg.qr(columns)[0]
        left = means - known @ (known.T @ means)
        lengths = _tails(weights) - (_tails(known * root[:, None]) ** 2).sum(axis=1)
        gains = is_inner * _tails(left * root) ** 2 / np.maximum(lengths, 1e-4 * weights.sum())
        # Cells without a point all gain the same, and the middle one is the best guess.
        tied = np.flatnonzero(gains >= gains.max() * (1 - 1e-9))
        places.append(int(tied[len(tied) // 2]))
        columns = np.column_stack([columns, root * (np.arange(size) >= places[-1])])
        merit = ((known.T @ means) ** 2).sum() + gains.max() - (8 + _JUMP / 2 * count) * noise
        if merit > best and gains.max() > _JUMP * noise:
            best, chosen = merit, count
    return places[:chosen]


def _tails(values: np.ndarray) -> np.ndarray:
    """Each row's sum with all later rows."""
    return values[::-1].cumsum(axis=0)[::-1]
