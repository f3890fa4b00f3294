"""The one rule for the interval of a mean. docs/intervals.md explains and measures it."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from raysopt.stats.batches import after_warm_up, long_batches, widening
from raysopt.stats.known import Known

#: The chance that a 95% interval misses on one side.
TAIL = 0.025
#: A difference below this share of the values is rounding.
ROUNDING = 1e-11
#: What has not varied in so many replications is taken to be constant.
STEADY = 100
#: An event of unknown size that has not happened in so many is taken to have the size 1.
UNSEEN = 300
#: If no more than so many values differ from all the rest, they tell nothing of their kind's size.
RARE = 2
_NOTHING = Known()


class Estimate(NamedTuple):
    """An open side is infinite. Both ends are NaN if there is no interval."""

    n: int
    mean: float
    std_error: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan

    @property
    def halves(self) -> tuple[float, float]:
        """How far the interval reaches below and above the mean: without end if there is none."""
        halves = (self.mean - self.ci_low, self.ci_high - self.mean)
        return (math.inf, math.inf) if math.isnan(sum(halves)) else halves

    @property
    def reach(self) -> float:
        return max(self.halves)

    def widened(self, below: float, above: float) -> "Estimate":
        return self.between(self.ci_low - below, self.ci_high + above)

    def between(self, low: float, high: float) -> "Estimate":
        return Estimate(self.n, self.mean, self.std_error, float(low), float(high))

    def ending_at(self, side: float, end: float) -> "Estimate":
        """With another upper end if `side` is positive, and else another lower end."""
        return self.between(self.ci_low, end) if side > 0 else self.between(end, self.ci_high)

    def times(self, factor: float) -> "Estimate":
        ends = sorted((factor * self.ci_low + 0.0, factor * self.ci_high + 0.0))
        return Estimate(self.n, factor * self.mean + 0.0, abs(factor) * self.std_error, *ends)


def at_look(look: int, tail: float = TAIL) -> float:
    """The tail for look 1, 2, 3 and so on at a growing sample. All together spend `tail`."""
    return tail / (look * (look + 1))


def estimate(
    values: np.ndarray, tail: float = TAIL, known: Known = _NOTHING, correlated: bool = False
) -> Estimate:
    """The mean of the values that are not NaN. Its interval misses on each side with chance `tail`.

    `correlated` values are one long run, which gets a warm-up and batch means.
    """
    values = values[~np.isnan(values)]
    n = len(values)
    if not n:
        return Estimate(0, math.nan)
    if correlated:
        return _of_a_run(values, tail, known)._replace(n=n)
    ordered = np.sort(values)
    least, greatest = float(ordered[0]), float(ordered[-1])
    if math.isinf(least) or math.isinf(greatest):  # one such value decides the mean
        mean = sum({end for end in (least, greatest) if math.isinf(end)})
        return Estimate(n, mean, math.nan, mean, mean)
    # Scaling by a power of two changes no bit, and keeps the sums of huge values finite.
    unit = math.ldexp(1.0, math.frexp(max(-least, greatest))[1] - 1)
    scaled = values / unit
    mean = float(scaled.sum()) / n * unit
    if known.deterministic:
        return Estimate(n, mean, 0.0, mean, mean)
    if n < 2:
        return Estimate(n, mean)
    known = bounded(values, known, least, greatest)
    if known.is_flag:
        return share_estimate(values.sum(), n, tail)
    below, above = differing(ordered, known)
    if not (below or above):
        return _never_varied(Estimate(n, mean, 0.0), tail, known)

    deviations = scaled - mean / unit
    squares = deviations * deviations
    total = float(squares.sum())
    std_error = math.sqrt(total / (n - 1)) / math.sqrt(n) * unit
    skewness = math.sqrt(n) * float((squares * deviations).sum()) / total**1.5
    low = -_upper_end(n, -mean, std_error, -skewness, -least, -known.lower, tail)
    high = _upper_end(n, mean, std_error, skewness, greatest, known.upper, tail)
    if is_rare(below + above, n):
        low = -math.inf if below and math.isinf(known.lower) else low
        high = math.inf if above and math.isinf(known.upper) else high
    return Estimate(n, mean, std_error, float(low), float(high))


def estimates(samples: np.ndarray, tail: Any = TAIL, known: Known = _NOTHING) -> Any:
    """`estimate` for each row of a matrix, as an `Estimate` of arrays. `tail` may be one too."""
    samples = np.asarray(samples, float)
    if not samples.shape[1]:
        samples = np.full((len(samples), 1), np.nan)
    ordered, tails = np.sort(samples, axis=1), np.broadcast_to(tail, len(samples))
    n, rows = (~np.isnan(samples)).sum(axis=1), np.arange(len(samples))
    least, greatest = ordered[:, 0], ordered[rows, n - 1]
    with np.errstate(all="ignore"):  # only in rows that are done again below
        mean = np.nansum(samples, axis=1) / n
        deviations = np.where(np.isnan(samples), 0, samples - mean[:, None])
        squares = deviations * deviations
        total = squares.sum(axis=1)
        std_error = np.sqrt(total / (n - 1) / n)
        skewness = np.sqrt(n) * (squares * deviations).sum(axis=1) / total**1.5
        low = -_upper_end(n, -mean, std_error, -skewness, -least, -known.lower, tails)
        high = _upper_end(n, mean, std_error, skewness, greatest, known.upper, tails)
        inner = ordered[rows, np.maximum(n - 1 - RARE, 0)] - ordered[rows, np.minimum(RARE, n - 1)]
        varies = inner > ROUNDING * np.maximum(np.maximum(-least, greatest), known.subtracted or 0)
    inside = (known.lower <= least) & (greatest <= known.upper)
    usual = varies & inside & np.isfinite(low + high) & ((least != 0) | (greatest != 1))
    found = np.array([n, mean, std_error, low, high])
    done: dict[tuple[bytes, float], Estimate] = {}  # such rows are mostly alike
    for i in np.flatnonzero(~usual | known.deterministic):
        if (key := (ordered[i].tobytes(), tails[i])) not in done:
            done[key] = estimate(samples[i], tails[i], known)
        found[:, i] = done[key]
    return Estimate(n, *found[1:])


def share_estimate(hits: float, n: float, tail: float = TAIL) -> Estimate:
    """Clopper and Pearson's interval, which has a width also if the event never happened."""
    share = float(hits / n)
    low = float(scipy.special.betaincinv(hits, n - hits + 1, tail)) if hits > 0 else 0.0
    high = 1 - float(scipy.special.betaincinv(n - hits, hits + 1, tail)) if hits < n else 1.0
    return Estimate(round(n), share, math.sqrt(share * (1 - share) / n), low, high)


def bounded(values: np.ndarray, known: Known, least: float, greatest: float) -> Known:
    """With a share's bounds if it is one, and without a bound that a `failure_value` passes."""
    is_binary = {least, greatest} <= {0, 1} and not (values * (1 - values)).any()
    if least < known.lower:
        known = known._replace(lower=-math.inf)
    if greatest > known.upper:
        known = known._replace(upper=math.inf)
    return known.bounded_by(least, greatest, is_binary)


def differing(ordered: np.ndarray, known: Known = _NOTHING) -> tuple[int, int]:
    """How many of some sorted values lie below their median, and above it, beyond rounding."""
    middle = float(ordered[len(ordered) // 2])
    rounding = ROUNDING * max(abs(middle), known.subtracted or 0.0)
    below = int(ordered.searchsorted(middle - rounding))
    return below, len(ordered) - int(ordered.searchsorted(middle + rounding, "right"))


def has_hardly_varied(values: np.ndarray, known: Known = _NOTHING) -> bool:
    ordered = np.sort(values[np.isfinite(values)])
    return len(ordered) > 0 and is_rare(sum(differing(ordered, known)), len(ordered))


def is_rare(count: Any, n: int) -> bool:
    return bool(count <= RARE and 2 * count < n)


def _upper_end(
    n: Any, mean: Any, std_error: Any, skewness: Any, greatest: Any, bound: float, tail: Any
) -> Any:
    """Of numbers or of arrays. Mirrored, it is the lower end.

    A phantom observation stands for what was not seen: at the bound, or else further out the more
    skewed the sample is. The end is a quantile of the mean under flat Dirichlet weights.
    """
    deviation = std_error * (n - 1) ** 0.5
    if math.isinf(bound):
        few = np.minimum(np.maximum(50 / n, 1.0), 2.25) ** 0.5  # they understate the skewness
        phantom = few * np.minimum(np.maximum(1.5 * skewness, 0.0), 2.0) * (greatest - mean)
    else:
        phantom = bound - mean
    # The three moments of the weighted mean, in deviations of the sample.
    phantom = np.minimum(phantom / deviation, 1e90)
    shift = phantom / (n + 1)
    squares = n + n * shift**2 + (phantom - shift) ** 2
    cubes = n * (skewness - 3 * shift - shift**3) + (phantom - shift) ** 3
    spread = (squares / (n + 1) / (n + 2)) ** 0.5
    skew = 2 * cubes / (n + 1) / (n + 2) / (n + 3) / spread**3
    # Wilson and Hilferty's quantile of the gamma law with those moments.
    u = -scipy.special.ndtri(tail) / 6 - skew / 36
    reach = shift + spread * 2 * u * (3 + 3 * skew * u + (skew * u) ** 2)
    student = -scipy.special.stdtrit(n - 1, tail) * std_error
    return np.minimum(mean + np.maximum(reach * deviation, student), bound)


def _never_varied(found: Estimate, tail: float, known: Known) -> Estimate:
    """Another value may still come in a share of the replications, as far away as the bounds."""
    value, lower, upper = found.mean, known.lower, known.upper
    seen, is_output = max(found.n, known.steady), known.subtracted is None
    if is_output and value == 0:  # which is what a rare event looks like
        size = 1.0 if seen >= UNSEEN else math.inf
        if math.isinf(upper):
            upper = known.greatest or (0.0 if known.least else size)
        if math.isinf(lower):
            lower = known.least or (-size if known.sign < 0 and not known.greatest else 0.0)
    else:
        if is_output and value == 1 and math.isinf(lower):  # it may be a share
            lower = known.least
        if seen >= STEADY:
            lower, upper = (value if math.isinf(end) else end for end in (lower, upper))
        elif math.isinf(lower) and math.isinf(upper):
            return found
    share = 1 - tail ** (1 / found.n)
    return found.between(value + share * (lower - value), value + share * (upper - value))


def _of_a_run(values: np.ndarray, tail: float, known: Known) -> Estimate:
    """A run that is too short for independent batches has no standard error and no interval."""
    known = known._replace(steady=max(known.steady, len(values)))
    values = after_warm_up(values)
    alone = estimate(values, tail, known)
    if alone.std_error == 0:  # neighbours are alike anyway, so only some count as trials
        return estimate(values[:: min(max(len(values) // 10, 1), 100)], tail, known)
    if not (alone.std_error > 0 and (factor := widening(values))):
        return Estimate(alone.n, alone.mean)
    known = bounded(values, known, values.min(), values.max())
    found = estimate(long_batches(values), tail, Known(steady=known.steady, subtracted=0.0))
    ends = alone.mean + factor * (np.array(found[-2:]) - found.mean)
    return found._replace(mean=alone.mean).between(*ends.clip(known.lower, known.upper))
