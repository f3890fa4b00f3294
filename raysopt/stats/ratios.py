"""A ratio of means, with an interval that knows that its denominator may be 0."""

import math

import numpy as np
import scipy

from raysopt.stats.batches import after_warm_up, long_batches
from raysopt.stats.intervals import Estimate, estimate, is_rare, share_estimate
from raysopt.stats.known import Known


def ratio_pseudo_values(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Numbers whose mean is the ratio, with its standard error: the delta method's."""
    both = ~np.isnan(top + bottom)
    if not bottom[both].sum():
        return np.full(len(top), np.nan)
    ratio = top[both].sum() / bottom[both].sum()
    return ratio + (top - ratio * bottom) / bottom[both].mean()


def ratio_estimate(
    top: np.ndarray, bottom: np.ndarray, tail: float, steady: int, correlated: bool
) -> Estimate:
    """The wider of the rule's interval for the pseudo-values and Fieller's. None may be NaN."""
    pseudo = ratio_pseudo_values(top, bottom)
    found = estimate(pseudo, tail, Known(steady=steady, subtracted=0.0), correlated)
    if math.isnan(found.std_error):
        return found
    if correlated:
        top, bottom = (long_batches(after_warm_up(values)) for values in (top, bottom))
    if is_rare_share(top, bottom):  # the callers may come in bad days, so days are the trials
        days = bottom.sum() ** 2 / (bottom**2).sum()
        return found.between(*share_estimate(days * min(max(found.mean, 0), 1), days, tail)[-2:])
    if found.std_error == 0:
        return found
    low, high = _fieller(top, bottom, tail)
    if is_rare(np.count_nonzero(top), len(top)):
        low = -math.inf if (top * bottom.sum() < 0).any() else low
        high = math.inf if (top * bottom.sum() > 0).any() else high
    return found.between(min(low, found.ci_low), max(high, found.ci_high))


def is_share(top: np.ndarray, bottom: np.ndarray) -> bool:
    return bool(((top >= 0) & (top <= bottom)).all())


def is_rare_share(top: np.ndarray, bottom: np.ndarray) -> bool:
    """Whether it is a share that was 0 in nearly all replications, or 1."""
    others = min(np.count_nonzero(top), np.count_nonzero(bottom - top))
    return is_share(top, bottom) and is_rare(others, len(top))


def _fieller(top: np.ndarray, bottom: np.ndarray, tail: float) -> tuple[float, float]:
    """The ratios r at which Student's test lets the mean of top - r * bottom be 0."""
    n, ratio = len(top), top.sum() / bottom.sum()
    scaled = np.array([top - ratio * bottom, bottom]) / bottom.mean()
    (of_residual, mixed), (_, of_bottom) = (
        np.cov(scaled) / n * scipy.special.stdtrit(n - 1, tail) ** 2
    )
    if not of_bottom < 1:  # the denominator may be 0
        return -math.inf, math.inf
    root = math.sqrt(mixed**2 + (1 - of_bottom) * of_residual)
    return ratio - (mixed + root) / (1 - of_bottom), ratio - (mixed - root) / (1 - of_bottom)
