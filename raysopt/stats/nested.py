"""What several replications of each draw of the uncertain inputs say about the truth behind them.

Each draw has a true mean, which its replications see through noise. The values come as a row for
each draw, with NaN where there is none.
"""

from typing import NamedTuple

import numpy as np

from raysopt.stats.intervals import ROUNDING

_SAMPLES = 1000


class Chance(NamedTuple):
    """With the ends of its 95% interval."""

    chance: float
    low: float
    high: float


def variance_components(values: np.ndarray) -> tuple[float, float]:
    """The variance of the draws' true means, and that of the noise, by one-way ANOVA."""
    counts, means, squares = _summaries(values[np.isfinite(values).any(axis=1)])
    n, k = counts.sum(), len(counts)
    if k < 2 or n == k:
        return np.nan, np.nan
    noise = squares.sum() / (n - k)
    among = counts @ (means - counts @ means / n) ** 2 / (k - 1)
    between = (among - noise) * (k - 1) / (n - counts @ counts / n)
    rounding = (ROUNDING * abs(means).max()) ** 2
    return float(between * (between > rounding)), float(noise * (noise > rounding))


def removable_share(between: float, noise: float, replications: int) -> float:
    """The share of an estimate's squared error that would go with endless replications.

    The estimate is a mean over fresh draws, and its error is from the mean at the true inputs.
    """
    sampling = (between + noise) / max(replications, 1)
    return sampling / (sampling + between) if sampling > 0 else np.nan


def distances(values: np.ndarray) -> np.ndarray:
    """How far each draw's sum is from 0. A draw without any value is infinitely far.

    Those with the least are worth more replications (Broadie, Du and Moallemi, 2011).
    """
    counts, means, _ = _summaries(values)
    return np.where(counts > 0, counts * abs(means), np.inf)


def chance_of_at_most_0(values: np.ndarray, first: int, rng: np.random.Generator) -> Chance:
    """The share of all possible draws whose true mean is at most 0. Each had `first` replications.

    Counting the observed means would take noise for doubt. So the true means are sampled from a
    hierarchical normal model (Gelman et al., Bayesian Data Analysis, 5.4), which pulls a draw
    towards the others only as far as its own replications leave room.
    """
    seen = np.isfinite(values[:, :first]).any(axis=1)
    if seen.sum() < 3:
        return Chance(np.nan, 0.0, 1.0)
    counts, means, squares = _summaries(values[seen])
    errors = _noise_near_0(counts, squares) / counts
    truths = np.tile(means, (_SAMPLES, 1))
    if variance_components(values[:, :first])[1] > 0:
        centre, spread = _population(values[seen, :first], rng)
        own = spread**2 / (spread**2 + errors)
        truths = rng.normal(own * means + (1 - own) * centre, np.sqrt(own * errors))
    holding = (truths <= 0).sum(axis=1)
    # Clopper and Pearson's ends, for which a draw that always failed may lie on either side.
    total, most = len(values), holding + (~seen).sum()
    low = np.quantile(rng.beta(holding + 1e-9, total - holding + 1), 0.025)
    high = np.quantile(rng.beta(most + 1, total - most + 1e-9), 0.975)
    chance = float(holding.mean() / seen.sum())
    return Chance(chance, min(float(low), chance), max(float(high), chance))


def _noise_near_0(counts: np.ndarray, squares: np.ndarray) -> float:
    """The variance in the draws that were replicated most, which are those that it can tip.

    It serves all draws, since under skewed noise each one's own would go with its mean.
    """
    near = counts >= np.quantile(counts, 0.8)
    if not squares[near].any():
        near[:] = True
    return squares[near].sum() / max((counts[near] - 1).sum(), 1)


def _population(values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Columns of samples of the true means' centre and spread, from flat priors."""
    counts, means, squares = _summaries(values)
    errors = squares.sum() / (counts - 1).sum() / counts
    spreads = np.linspace(0, 3, 301)[1:, None] * np.sqrt(means.var() + errors.mean() / len(means))
    weights = 1 / (spreads**2 + errors)
    precisions = weights.sum(axis=1)
    centres = weights @ means / precisions
    misfits = (weights * (means - centres[:, None]) ** 2).sum(axis=1)
    logs = (np.log(weights).sum(axis=1) - np.log(precisions) - misfits) / 2
    likelihoods = np.exp(logs - logs.max())
    i = rng.choice(len(spreads), _SAMPLES, p=likelihoods / likelihoods.sum())
    return rng.normal(centres[i], precisions[i] ** -0.5)[:, None], spreads[i]


def _summaries(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each draw's count, mean and sum of squared deviations."""
    present = np.isfinite(values)
    counts = present.sum(axis=1)
    means = np.where(present, values, 0).sum(axis=1) / np.maximum(counts, 1)
    return counts, means, (np.where(present, values - means[:, None], 0) ** 2).sum(axis=1)
