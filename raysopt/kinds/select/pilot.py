"""Ranks many candidates cheaply, by keeping the best third round after round."""

import math
from collections.abc import Generator

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.model.failures import mostly_fails
from raysopt.procedures.observed_points import ObservedPoints
from raysopt.stats.sequential import moments

_MOST_CELLS = 1_000_000


def pilot(
    seen: ObservedPoints, order: np.ndarray, budget: int
) -> Generator[Request, Outcome, None]:
    """Sort `order` in place, best first, so that a stop leaves what was learnt.

    This is sequential halving (Karnin, Koren and Somekh, 2013), by thirds.
    """
    block, kept, n = seen.problem.block, len(order), 0
    rounds = max(math.ceil(math.log(kept, 3) - 1e-9), 1)
    for rounds_left in range(rounds, 0, -1):
        left = (budget - seen.cost) // kept // block
        n += block * min(max(left // rounds_left, 1), left)
        yield from seen.extend(order[:kept], n)
        costs, violations = standing(seen, order[:kept])
        order[:kept] = order[np.lexsort((costs, violations))]
        kept = math.ceil(kept / 3)


def standing(seen: ObservedPoints, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's mean cost, and how far it seems to be past its limits, which is 0 if it is not.

    Both are infinite for a point that mostly fails, or has not been observed.
    """
    problem = seen.problem
    costs, violations = np.full((2, len(rows)), np.inf)
    for places, n in batches_of(seen.counts[rows]):
        worked, means, _ = moments(seen.values(rows[places], n))
        over = np.zeros(len(places))
        columns = seen.columns(rows[places], n) if problem.limits else {}
        for limit in problem.limits:
            excess = moments(limit.excess(columns))[1] / (abs(limit.bound) or 1.0)
            over = np.maximum(over, np.nan_to_num(excess, nan=1e300))
        if problem.linear is not None:
            over[~problem.linear.holds(seen.points[rows[places]])] = 1e300
        works = ~mostly_fails(n - worked, n)
        costs[places[works]], violations[places[works]] = problem.sign * means[works], over[works]
    return costs, violations


def batches_of(counts: np.ndarray) -> Generator[tuple[np.ndarray, int], None, None]:
    """The places of equal counts, and that count, in batches whose matrices stay small."""
    for n in np.unique(counts[counts > 0]).tolist():
        places = np.flatnonzero(counts == n)
        step = max(_MOST_CELLS // n, 1)
        for start in range(0, len(places), step):
            yield places[start : start + step], n
