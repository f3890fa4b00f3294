"""What a compiled solver remembers about each point of a listed space.

Old observations fade by 1 - mu a step. That costs nothing per point, because it is the weight of
new observations that grows instead.
"""

import math
from typing import NamedTuple

import numpy as np

from raysopt.model.failures import mostly_fails
from raysopt.model.jit import inlined
from raysopt.model.solving.buffers import Buffers

#: Places in `Tally.totals`: the steps so far, the weight of a new observation, and the weighted
#: sums of 1, of the observations, of 1 over repeat visits, and of those visits' squared errors.
STEP, UNIT, WEIGHT, VALUE, REPEATS, SQUARES = range(6)
_FAILURES_REMEMBERED = 20


class Tally(NamedTuple):
    points: np.ndarray
    growth: float
    totals: np.ndarray
    weights: np.ndarray  # of each point's observations that did not fail
    means: np.ndarray  # infinite until one has not
    tries: np.ndarray
    failure_rate: np.ndarray
    streak: np.ndarray  # failures in a row
    rests_until: np.ndarray  # the step before which a failing point is left alone


def new_tally(points: np.ndarray, mu: float | None) -> Tally:
    totals = np.zeros(6)
    totals[UNIT] = 1.0
    weights, means, *rest = np.zeros((6, len(points)))
    means[:] = np.inf
    return Tally(points, 1 / (1 - (mu or 0.0)), totals, weights, means, *rest)


@inlined
def advance(tally: Tally) -> float:
    """Begin a step. Returns the factor, nearly always 1, by which all weights were rescaled."""
    totals = tally.totals
    totals[STEP] += 1
    totals[UNIT] *= tally.growth
    if totals[UNIT] < 1e30:
        return 1.0
    factor = 1 / totals[UNIT]
    for i in range(UNIT, len(totals)):
        totals[i] *= factor
    for i in range(len(tally.weights)):
        tally.weights[i] *= factor
    return factor


@inlined
def propose(buffers: Buffers, row: int, tally: Tally, i: int) -> None:
    """Put point `i` into the next batch."""
    for j in range(len(buffers.x)):
        buffers.points[row, j] = tally.points[i, j]


@inlined
def record(tally: Tally, i: int, value: float) -> bool:
    """Learn an observation of point `i`. Returns whether it was a success."""
    totals, failed = tally.totals, not math.isfinite(value)
    tally.tries[i] += 1
    if failed or tally.failure_rate[i] > 1e-3:
        memory = min(tally.tries[i], _FAILURES_REMEMBERED)
        tally.failure_rate[i] += (failed - tally.failure_rate[i]) / memory
        tally.streak[i] = tally.streak[i] + 1 if failed else 0
    if failed:
        if lost(tally, i):
            tally.rests_until[i] = totals[STEP] + len(tally.points) * 2.0 ** tally.streak[i]
        return False
    unit, before = totals[UNIT], tally.weights[i]
    tally.weights[i] += unit
    totals[WEIGHT] += unit
    totals[VALUE] += unit * value
    if before == 0:
        tally.means[i] = value
    else:
        error, share = value - tally.means[i], unit / tally.weights[i]
        tally.means[i] += share * error
        totals[REPEATS] += unit
        totals[SQUARES] += unit * error * error * max(1 - share, 0.5)
    return True


@inlined
def lost(tally: Tally, i: int) -> bool:
    """Whether point `i` mostly fails. Only recent tries count, since the problem may change."""
    return mostly_fails(tally.failure_rate[i], 1.0)


@inlined
def resting(tally: Tally, i: int) -> bool:
    """Whether point `i` should not be tried now. Each failure in a row doubles its rest."""
    return tally.rests_until[i] > tally.totals[STEP]


@inlined
def remembered(tally: Tally) -> float:
    """The number of observations, each counted by what is left of its weight; at least 1."""
    return max(tally.totals[WEIGHT] / tally.totals[UNIT], 1.0)


@inlined
def noise(tally: Tally) -> float:
    """The pooled standard deviation of observations about their points' means."""
    totals = tally.totals
    return math.sqrt(totals[SQUARES] / totals[REPEATS]) if totals[REPEATS] else 0.0


@inlined
def recommend(buffers: Buffers, tally: Tally, scores: np.ndarray, sign: float) -> None:
    """Recommend the point with the least `sign * score`, of those seen to work."""
    best, least = 0, np.inf
    for i in range(len(scores)):
        if tally.means[i] < np.inf:
            score = 1e308 if lost(tally, i) else sign * scores[i]
            if score < least:
                best, least = i, score
    for j in range(len(buffers.x)):
        buffers.x[j] = tally.points[best, j]
