"""Draws from a posterior, by adaptive importance sampling (Cappé and others, 2008)."""

from collections.abc import Callable
from math import lgamma

import numpy as np

from raysopt.kinds.calibrate.prior import Prior
from raysopt.kinds.calibrate.regression import Ellipsoid, clusters, log_sum, whitening

_FREEDOM = 6.0
#: The share of the proposals that are uniform on the whole cube.
_UNIFORM = 0.05
_BATCH = 3000


def draw(
    prior: Prior,
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    n: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """`n` equally likely draws, in the prior's cube. `starts` show where to begin looking."""
    units, logs = starts, log_likelihood(starts)
    pool: list[tuple[np.ndarray, np.ndarray]] = []
    enough = 0.0
    for step in range(14):
        proposal = _Proposal(units[_resampled(_flattened(logs), 1000, rng)], rng)
        tried = proposal.sample(max(_BATCH, n), rng)
        tried = tried[prior.allows(tried)]
        scores = log_likelihood(tried) - proposal.log_density(tried) if len(tried) else tried[:, 0]
        if not np.isfinite(scores).any():
            continue
        units, logs = tried, scores
        weights = np.exp(logs - logs.max())
        worth = _effective(weights)
        # Each batch is a sample by itself, and counts for what it is worth.
        pool.append((units, weights / weights.sum() * worth))
        enough += worth
        if step and enough >= 1.5 * n:
            break
    if not pool:
        return units[_resampled(_flattened(logs), n, rng)]
    units, weights = (np.concatenate(parts) for parts in zip(*pool, strict=True))
    return units[rng.permutation(_resampled(weights, n, rng))]


def _effective(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def _flattened(logs: np.ndarray) -> np.ndarray:
    """Weights, made more even until enough points count to fit a proposal to."""
    finite = np.isfinite(logs)
    logs = np.where(finite, logs - logs[finite].max(), 0.0)
    for power in 0.7 ** np.arange(60):
        weights = finite * np.exp(power * logs)
        if _effective(weights) >= min(150, finite.sum() / 4):
            break
    return weights


def _resampled(weights: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling, which repeats no row more often than it must."""
    ends = weights.cumsum()
    return ends.searchsorted((rng.random() + np.arange(n)) / n * ends[-1]).clip(max=len(ends) - 1)


class _Proposal:
    """A mixture of Student's distributions that covers some points, and a little of the cube."""

    def __init__(self, units: np.ndarray, rng: np.random.Generator) -> None:
        dimension = units.shape[1]
        distinct = len(np.unique(units[:, 0]))
        count = int(np.clip(distinct // (8 * dimension + 8), 1, 10))
        members = clusters((units - units.mean(axis=0)) @ whitening(units, 1e-18), count, rng)
        added = np.atleast_2d(np.cov(units.T)) * 1e-4 + 1e-18 * np.eye(dimension)
        # A coordinate that all the points share is a level's centre, and must be able to move.
        added += np.diag(0.01 * (np.ptp(units, axis=0) == 0))
        for _ in range(4):
            sizes = members.sum(axis=1)
            members = members[sizes >= min(4 * dimension, sizes.max())]
            self.shares = members.sum(axis=1) / members.sum()
            self.parts = [Ellipsoid.around(units, weights, added) for weights in members]
            logs = np.log(self.shares)[:, None] + [part.log_density(units) for part in self.parts]
            members = np.exp(logs - log_sum(logs))
        # A small mode gets more than its share, so that chance does not lose it.
        self.shares = 0.7 * self.shares + 0.3 / len(self.shares)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        dimension = len(self.parts[0].centre)
        *counts, uniform = rng.multinomial(n, [*(1 - _UNIFORM) * self.shares, _UNIFORM])
        draws = [rng.random((uniform, dimension))]
        for part, count in zip(self.parts, counts, strict=True):
            stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
            normal = rng.standard_normal((count, dimension))
            draws.append(part.centre + stretch * normal @ part.root.T)
        return np.vstack(draws)

    def log_density(self, units: np.ndarray) -> np.ndarray:
        d = units.shape[1]
        scale = lgamma((_FREEDOM + d) / 2) - lgamma(_FREEDOM / 2) - d / 2 * np.log(_FREEDOM * np.pi)
        logs = np.log(self.shares)[:, None] + [p.log_density(units, _FREEDOM) for p in self.parts]
        return np.logaddexp(np.log1p(-_UNIFORM) + scale + log_sum(logs), np.log(_UNIFORM))
