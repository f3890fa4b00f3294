"""Where the calls go: a Sobol sequence, some of whose points are repeated to measure the noise."""

import warnings
from collections.abc import Generator, Sequence

import numpy as np

from raysopt.kinds.global_sensitivity.expansion import Expansion
from raysopt.kinds.global_sensitivity.indices import LEAST_POINTS, Responses
from raysopt.kinds.global_sensitivity.inputs import Input


def sobol_points(dimension: int, n: int, rng: np.random.Generator) -> np.ndarray:
    from scipy.stats import qmc  # which takes half a second to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about counts that are no power of 2
        return qmc.Sobol(dimension, rng=int(rng.integers(2**63))).random(n)


def spend(
    inputs: Sequence[Input], units: np.ndarray, deterministic: bool
) -> Generator[np.ndarray, np.ndarray, list[Responses]]:
    """Makes as many calls as `units` has rows, and returns each output's responses.

    It yields the rows to call, and is sent their values, with a column for each output. The last
    two fifths of the calls are repeats if noise is what limits the fit, and else new points.
    """
    budget = len(units)
    half, repeats = budget // 2, budget // 10
    rows = np.arange(budget) if deterministic else np.r_[np.arange(half), np.arange(repeats)]
    values = yield rows
    if left := budget - len(rows):
        first = [Responses.of(rows, column, half) for column in values.T]
        noisy = all(_limited_by_noise(inputs, units[:half], each) for each in first)
        more = np.arange(repeats, repeats + left) % half if noisy else half + np.arange(left)
        rows, values = np.r_[rows, more], np.vstack([values, (yield more)])
    return [Responses.of(rows, column, rows.max() + 1) for column in values.T]


def _limited_by_noise(inputs: Sequence[Input], units: np.ndarray, responses: Responses) -> bool:
    seen, repeated = responses.counts > 0, responses.counts > 1
    if seen.sum() < LEAST_POINTS or not repeated.any() or not np.ptp(responses.means[seen]):
        return True
    cells = np.column_stack([each.cells(u) for each, u in zip(inputs, units[seen].T, strict=True)])
    values = responses.means[seen]
    fit = Expansion(inputs, [each.basis() for each in inputs], cells, values - values.mean())
    return bool(responses.variances[repeated].mean() > 0.7 * np.mean(fit.residuals**2))
