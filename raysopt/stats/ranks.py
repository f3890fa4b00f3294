"""Compares solvers over all problems by their mean ranks, as in Demšar (2006)."""

from typing import NamedTuple

import numpy as np

from raysopt.stats.comparisons import ALPHA, ROUNDING

_SHUFFLES = 4000


class MeanRanks(NamedTuple):
    #: For each solver. 1 is the best.
    ranks: np.ndarray
    #: Two mean ranks differ significantly if they are further apart than this.
    critical_difference: float
    #: The chance of ranks this far apart if all solvers were alike.
    p_value: float


def mean_ranks(costs: np.ndarray) -> MeanRanks:
    """`costs` has a row for each problem and a column for each solver. Infinity ranks last.

    This is Nemenyi's test. Its law comes from shuffling each problem's ranks, since the usual
    table calls four wins out of four significant, and knows nothing of ties.
    """
    ranks = np.array([_ranks(row) for row in costs])
    rng, sums = np.random.default_rng(0), np.zeros((_SHUFFLES, costs.shape[1]))
    for row in ranks:
        sums += rng.permuted(np.tile(row, (_SHUFFLES, 1)), axis=1)
    spreads = np.ptp(sums, axis=1)
    critical = np.quantile(spreads, 1 - ALPHA, method="higher")
    p_value = (1 + (spreads >= np.ptp(ranks.sum(axis=0))).sum()) / (1 + _SHUFFLES)
    # Sums of ranks move in halves, so a quarter keeps rounding from deciding a comparison.
    return MeanRanks(ranks.mean(axis=0), float((critical + 0.25) / len(ranks)), float(p_value))


def _ranks(costs: np.ndarray) -> np.ndarray:
    """Costs that are equal up to rounding share their mean rank."""
    order = np.argsort(costs)
    is_new = ~np.isclose(costs[order][1:], costs[order][:-1], rtol=ROUNDING, atol=0)
    groups = np.concatenate([[0], is_new.cumsum()])
    shared = np.bincount(groups, np.arange(1, len(costs) + 1)) / np.bincount(groups)
    return shared[groups][order.argsort()]
