"""Quantiles and conditional values at risk (cvars), with their intervals."""

import math
from typing import Any

import numpy as np
import scipy

from raysopt.stats.batches import after_warm_up
from raysopt.stats.intervals import Estimate, bounded, estimate
from raysopt.stats.known import Known

#: A cvar's interval is open on the bad side unless so many observations lie in the tail.
LEAST_IN_TAIL = 5
_HUGE = 1e305


def quantile(values: np.ndarray, level: Any) -> Any:
    return np.quantile(values[~np.isnan(values)], level, method="median_unbiased")


def quantile_pseudo_values(values: np.ndarray, level: float) -> np.ndarray:
    """Numbers whose mean is the sample quantile, with its standard error: Bahadur's form."""
    present = ~np.isnan(values)
    values = values.clip(-_HUGE, _HUGE)  # a quantile may exist although some values are infinite
    reach = 2 * math.sqrt(level * (1 - level) / present.sum())
    levels = np.clip([level - reach, level, level + reach], 0, 1)
    low, middle, high = quantile(values, levels)
    beyond = np.where(present, values > middle, np.nan)
    return middle + (beyond - np.nanmean(beyond)) * (high - low) / (levels[2] - levels[0])


def cvar_pseudo_values(costs: np.ndarray, share: float) -> np.ndarray:
    """Numbers whose mean is that of the highest `share` of costs: Rockafellar and Uryasev's."""
    at_risk = quantile(costs, 1 - share)
    return at_risk + np.maximum(costs - at_risk, 0) / share


def quantile_estimate(
    values: np.ndarray, level: float, tail: float, known: Known, correlated: bool
) -> Estimate:
    """The interval lies between two order statistics, and holds for any distribution.

    It is open on a side that has too few observations beyond the quantile. None may be NaN.
    """
    found = estimate(quantile_pseudo_values(values, level), tail, Known(subtracted=0.0), correlated)
    kept = after_warm_up(values) if correlated else values
    middle = float(quantile(kept.clip(-_HUGE, _HUGE), level))
    found = found._replace(mean=middle if abs(middle) < _HUGE else middle * math.inf)
    n = len(kept)
    if correlated:  # Woodruff's: the share beyond the quantile says how uncertain its rank is
        beyond = values > middle if kept.max() > middle else values >= middle
        reach = estimate(beyond.astype(float), tail, Known(is_flag=True), correlated).reach
        if math.isinf(reach):
            return Estimate(found.n, found.mean)
        low, high = math.floor(n * max(level - reach, 0)), math.ceil(n * min(level + reach, 1)) + 1
    else:
        below = scipy.special.bdtr(
            np.arange(n + 1), n, level
        )  # the law of the count below the quantile
        low, high = below.searchsorted(tail, "right"), below.searchsorted(1 - tail) + 1
    ordered = np.concatenate([[known.lower], np.sort(kept), [known.upper]])
    return found.between(min(ordered[low], found.mean), max(ordered[high], found.mean))


def cvar_estimate(
    values: np.ndarray, share: float, tail: float, known: Known, correlated: bool
) -> Estimate:
    """The mean of the worst `share` of the values, where `known.sign` says which those are."""
    sign, plain = known.sign, estimate(values, tail, known, correlated)
    known = bounded(values, known, values.min(), values.max())
    costs, worst = sign * values, known.upper if sign > 0 else -known.lower
    if math.isinf(plain.mean) or plain.n < 2:
        return plain
    if plain.std_error == 0:  # whatever was not seen would all fall into the tail
        found = plain.times(sign)
        high = found.mean + (found.ci_high - found.mean) / share
        return found.ending_at(1, min(high, worst)).times(sign)

    at_risk, pseudo = quantile(costs, 1 - share), cvar_pseudo_values(costs, share)
    is_tied, is_few = costs.max() == at_risk, round(len(costs) * share, 6) < LEAST_IN_TAIL
    if is_tied and math.isinf(worst) and not is_few:  # a worse one may lie as far again
        worst = 2 * costs.max() - costs.min()
    of_pseudo = Known(upper=at_risk + (worst - at_risk) / share, subtracted=0.0)
    found = estimate(pseudo, tail, of_pseudo, correlated)
    if math.isnan(found.std_error):
        return found.times(sign)
    low, high = found.ci_low, worst if is_few and math.isinf(worst) else min(found.ci_high, worst)
    if is_few or is_tied:  # a cvar is never below its quantile
        low = quantile_estimate(costs, 1 - share, tail, Known(), correlated).ci_low
    return found.between(low, high).times(sign)
