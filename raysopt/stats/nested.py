"""What several replications of each draw of the uncertain inputs say about the truth behind them.

Each draw has a true mean, which its replications see through noise. The values come as a row for
each draw, with NaN where there is none.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, ndtr

from raysopt.stats.intervals import ROUNDING

_SAMPLES, _WARM_UP = 1000, 200
#: The histogram's bins, and how many draws its Dirichlet prior is worth.
_BINS, _PRIOR = 20, 3


class Share(NamedTuple):
    """With the ends of its 95% interval."""

    share: float
    low: float
    high: float


class Variances(NamedTuple):
    """A one-way analysis of variance."""

    #: Of the draws' true means: 0 unless it stands out from the noise. Then its 95% interval.
    between: float
    least: float
    most: float
    noise: float

    def removable(self, replications: int) -> Share:
        """The share of an estimate's squared error that would go with endless replications.

        The estimate is a mean over fresh draws, and its error is from the mean at the true inputs.
        """
        between = np.array([self.between, self.most, self.least])
        sampling = (between + self.noise) / max(replications, 1)
        with np.errstate(invalid="ignore"):
            return Share(*(sampling / (sampling + between)).tolist())


def variances(values: np.ndarray) -> Variances:
    counts, means, squares = _summaries(values[np.isfinite(values).any(axis=1)])
    n, k = counts.sum(), len(counts)
    if k < 2 or n == k:
        return Variances(np.nan, np.nan, np.nan, np.nan)
    noise = squares.sum() / (n - k)
    among = counts @ (means - counts @ means / n) ** 2 / (k - 1)
    ratios = np.r_[1, fdtri(k - 1, n - k, [0.975, 0.025])]
    between = (among / ratios - noise) * (k - 1) / (n - counts @ counts / n)
    found = np.r_[between, noise]
    found[found <= (ROUNDING * abs(means).max()) ** 2] = 0
    found[0] *= found[1] > 0
    return Variances(*found.tolist())


def distances(values: np.ndarray) -> np.ndarray:
    """How far each draw's sum is from 0. A draw without any value is infinitely far.

    Those with the least are worth more replications (Broadie, Du and Moallemi, 2011).
    """
    counts, means, _ = _summaries(values)
    return np.where(counts > 0, counts * abs(means), np.inf)


def chance_of_at_most_0(values: np.ndarray, first: int, rng: np.random.Generator) -> Share:
    """The share of all possible draws whose true mean is at most 0. Each had `first` replications.

    Counting the observed means would take noise for doubt. So the true means are sampled from two
    hierarchical models, which pull a draw towards the others as far as its own replications leave
    room. The normal one is sharper, and the histogram allows for skew and for several modes.
    """
    seen = np.isfinite(values[:, :first]).any(axis=1)
    if seen.sum() < 3:
        return Share(np.nan, 0.0, 1.0)
    counts, means, squares = _summaries(values[seen])
    errors = _noise_near_0(counts, squares) / counts
    holding = np.full(2 * _SAMPLES, (means <= 0).sum())
    if variances(values[:, :first]).noise > 0:
        centre, spread = _population(values[seen, :first], rng)
        own = spread**2 / (spread**2 + errors)
        truths = rng.normal(own * means + (1 - own) * centre, np.sqrt(own * errors))
        holding = np.r_[(truths <= 0).sum(axis=1), _by_histogram(means, np.sqrt(errors), rng)]
    # Clopper and Pearson's ends, for which a draw that always failed may lie on either side.
    total, most = len(values), holding + (~seen).sum()
    low = np.quantile(rng.beta(holding + 1e-9, total - holding + 1), 0.025)
    high = np.quantile(rng.beta(most + 1, total - most + 1e-9), 0.975)
    chance = float(holding.mean() / seen.sum())
    return Share(chance, min(float(low), chance), max(float(high), chance))


def _by_histogram(means: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gibbs samples of how many true means are at most 0, if they come from any histogram."""
    inner = np.quantile(means, np.linspace(0, 1, _BINS))
    edges = np.r_[0, inner, (means - errors).min(), (means + errors).max()]
    finest = errors.min() / 100  # in a narrower bin, rounding would decide the likelihood
    edges = np.unique(np.rint(edges / finest)) * finest
    likelihoods = np.diff(ndtr((edges - means[:, None]) / errors[:, None])) / np.diff(edges)
    weights, holding = np.ones(len(edges) - 1), []
    for _ in range(_WARM_UP + _SAMPLES):
        sums = (likelihoods * weights).cumsum(axis=1)
        bins = (sums < rng.random((len(means), 1)) * sums[:, -1:]).sum(axis=1)
        weights = rng.gamma(np.bincount(bins, minlength=len(weights)) + _PRIOR / len(weights))
        holding.append((edges[bins] < 0).sum())
    return np.array(holding[_WARM_UP:])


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
