"""What paired replications show: how much the pairing saves, and which differences are clear."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from raysopt.stats.intervals import ROUNDING, TAIL, Estimate

#: So many differences of one sign are significant by the sign test.
_SIGN_TEST = 6
_FEWEST_PAIRED = 10


def is_clear(difference: Estimate, among: int = 1) -> bool:
    """Whether it is shown not to be 0, also as the largest `among` so many (Bonferroni).

    A difference that never varied has no interval yet, so the sign test judges it.
    """
    n, mean, std_error, low, high = difference
    if math.isnan(low):
        return std_error == 0 and mean != 0 and n >= _SIGN_TEST
    widening = stdtrit(n - 1, TAIL / among) / stdtrit(n - 1, TAIL) if n > 1 else 1
    return bool(abs(mean) > widening * (mean - low if mean > 0 else high - mean))


def saving(points: Sequence[np.ndarray]) -> float:
    """How many times as many replications independent random numbers would have needed.

    That is for equally precise differences from each point to the next. NaN if it cannot be told.
    """
    apart = together = 0.0
    for one, other in pairwise(points):
        count = min(len(one), len(other))
        both = np.array([one[:count], other[:count]])
        both = both[:, np.isfinite(both).all(axis=0)]
        if both.shape[1] >= _FEWEST_PAIRED and np.ptp(both, axis=1).any():
            apart += both.var(axis=1).sum()
            together += (both[0] - both[1]).var()
    if not 0 < apart < math.inf:
        return math.nan
    return apart / together if together > ROUNDING * apart else math.inf
