"""Sobol indices of one output's mean, with intervals that allow for what the fit has missed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raysopt.kinds.global_sensitivity.expansion import Expansion
from raysopt.kinds.global_sensitivity.inputs import Input
from raysopt.kinds.global_sensitivity.shapes import fit_mean

_DRAWS = 1000
#: The fewest points that are worth a fit.
LEAST_POINTS = 20
_LEAST_REPEATED = 8
_TINY = 1e-12


@dataclass(frozen=True)
class Responses:
    """An output at each point of a design, over the calls that did not fail."""

    counts: np.ndarray
    means: np.ndarray
    #: NaN where there are fewer than two calls.
    variances: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, values: np.ndarray, size: int) -> "Responses":
        """From each call's point and value."""
        made = np.isfinite(values)
        rows, values = rows[made], values[made]
        counts = np.bincount(rows, minlength=size)
        means = np.bincount(rows, values, size) / np.where(counts > 0, counts, np.nan)
        squares = np.bincount(rows, (values - means[rows]) ** 2, size)
        return cls(counts, means, squares / np.where(counts > 1, counts - 1, np.nan))


@dataclass(frozen=True)
class Indices:
    #: The estimate, the interval's lower end and its upper end, with a column for each input.
    first_order: np.ndarray
    total: np.ndarray
    #: The share of one call's variance that is noise; NaN if no point was repeated.
    noise: float
    #: The largest share of the mean's variance that the fit may have missed.
    unexplained: float
    #: For each input, the mean in each of its cells, and the ends of its interval.
    effects: list[np.ndarray]


def estimate(
    inputs: Sequence[Input],
    units: np.ndarray,
    responses: Responses,
    rng: np.random.Generator,
    deterministic: bool = False,
) -> Indices:
    """The indices of the output whose `responses` were seen at `units`, a row for each point."""
    cells = np.column_stack([each.cells(u) for each, u in zip(inputs, units.T, strict=True)])
    seen = responses.counts > 0
    means = responses.means[seen] if seen.any() else np.zeros(1)
    centre, scale = means.mean(), means.std()
    if scale <= 1e-12 * abs(centre) or len(means) < LEAST_POINTS:
        return _unknown(inputs, centre)
    values = (responses.means - centre) / scale
    fit = fit_mean(inputs, cells[seen], values[seen])
    variances = np.zeros(len(seen)) if deterministic else responses.variances / scale**2
    noise, missed, error = _split_residuals(fit, responses.counts[seen], variances[seen])
    unknown = _hidden_by_failures(fit, cells, seen)
    if np.isnan(noise):  # without repeats, all that is left over may be signal
        unknown, missed, error = unknown + missed + 2 * error, 0.0, 0.0

    # The missed variance counts as far as it stands out from its own error.
    sure = missed * (1 - (2.5 * error / missed) ** 2) if missed > 2.5 * error else 0.0
    first, total, variance = _shares(fit, sure)
    doubts = np.maximum(max(missed, 0) + error * rng.standard_normal(_DRAWS), 0) + unknown
    ends = _intervals(fit, doubts, rng)
    most = np.quantile(doubts, 0.975)
    return Indices(
        first_order=_around(first, *ends[0]),
        total=_around(total, *ends[1]),
        noise=float(noise / (noise + variance + max(missed - sure, 0) + _TINY)),
        unexplained=float(most / (variance - sure + most + _TINY)),
        effects=[centre + scale * _main_effect(fit, i) for i in range(len(inputs))],
    )


def _unknown(inputs: Sequence[Input], value: float) -> Indices:
    """For an output that never varied, or seldom had a value."""
    unknown = np.tile([[0.0], [0.0], [1.0]], len(inputs))
    effects = [np.full((3, len(each.weights)), value) for each in inputs]
    return Indices(unknown, unknown, np.nan, np.nan, effects)


def _split_residuals(
    fit: Expansion, counts: np.ndarray, variances: np.ndarray
) -> tuple[float, float, float]:
    """The noise's variance, the variance that the fit has missed, and the latter's error."""
    n = len(counts)
    # A term that only just passed was chosen for its noise, and so took more than its share.
    freedom = np.where(_doubtful(fit), fit.strengths, 1.0).sum()
    squares = fit.residuals**2 * n / max(n - freedom, n / 4)
    repeated = np.isfinite(variances)
    if repeated.sum() < _LEAST_REPEATED:
        return np.nan, squares.mean(), squares.std() / np.sqrt(n)
    noise, weight = variances[repeated].mean(), np.mean(1 / counts)
    influences = squares - squares.mean()
    influences[repeated] -= (variances[repeated] - noise) * weight / repeated.mean()
    return noise, squares.mean() - noise * weight, influences.std() / np.sqrt(n)


def _hidden_by_failures(fit: Expansion, cells: np.ndarray, seen: np.ndarray) -> float:
    """The variance that may lie where the simulator fails. Failures at random hide none."""
    if seen.all():
        return 0.0
    bases = [each.basis() for each in fit.inputs]
    if len(Expansion(fit.inputs, bases, cells, seen + 0.0).terms) == 1:
        return 0.0
    return float((1 - seen.mean()) * np.ptp(fit.values - fit.residuals) ** 2 / 4)


def _doubtful(fit: Expansion) -> np.ndarray:
    doubtful = fit.strengths < 1.5 * fit.thresholds(fit.terms, fit.terms)
    doubtful[0] = False
    return doubtful


def _members(fit: Expansion) -> np.ndarray:
    """Which terms count towards each input's first-order index, and which towards its total."""
    used = fit.uses(fit.terms[1:])
    return np.array([used & (used.sum(axis=1, keepdims=True) == 1), used], float)


def _shares(fit: Expansion, missed: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The indices and the variance. What was missed is taken to be like the weakest terms."""
    parts = np.maximum(fit.coefficients**2 - np.diag(fit.inverse) * fit.noise, 0)[1:]
    weakest = np.argsort(parts, kind="stable")[: -(-len(parts) // 3)]
    parts[weakest] += missed / max(len(weakest), 1)
    first, total = parts @ _members(fit) / (parts.sum() + _TINY)
    return first, total, max(parts.sum(), missed)


def _intervals(fit: Expansion, missed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The ends for each kind of index. An input may have none of what was missed, or all of it."""
    errors = rng.standard_normal((_DRAWS, len(fit.terms))) @ np.linalg.cholesky(fit.covariance).T
    # A square is too large by its variance: once in the estimate, and once more in a draw.
    parts = ((fit.coefficients + errors) ** 2 - 2 * np.diag(fit.covariance))[:, 1:]
    variance = (np.maximum(parts.sum(axis=1), 0) + missed + _TINY)[:, None]
    least = (parts * ~_doubtful(fit)[1:]) @ _members(fit) / variance
    most = (np.maximum(parts @ _members(fit), 0) + missed[:, None]) / variance
    ends = [np.quantile(least, 0.02, axis=1), np.quantile(most, 0.98, axis=1)]
    return np.stack(ends, axis=1).clip(0, 1)


def _around(index: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.array([index, np.minimum(low, index), np.maximum(high, index)])


def _main_effect(fit: Expansion, i: int) -> np.ndarray:
    """The mean in each of input i's cells, and the ends of its 95% interval under the fit."""
    own = np.flatnonzero(_members(fit)[0][:, i]) + 1
    places = [fit.terms[j][0] - fit.owner.searchsorted(i) for j in own]
    functions = np.column_stack([np.ones(len(fit.bases[i])), fit.bases[i][:, places]])
    chosen = np.r_[0, own]
    variances = ((functions @ fit.covariance[np.ix_(chosen, chosen)]) * functions).sum(axis=1)
    # A slope or a bend that was too weak to be chosen may still be there.
    unchosen = np.setdiff1d(np.flatnonzero(fit.degree[fit.owner == i] <= 2), places)
    variances += (fit.bases[i][:, unchosen] ** 2).sum(axis=1) * fit.covariance[0, 0]
    return functions @ fit.coefficients[chosen] + np.outer([0, -1.96, 1.96], np.sqrt(variances))
