"""An upper bound on a mean difference that holds at every look at a growing sample."""

import numpy as np
from scipy.special import ndtr

from raysopt.stats.intervals import RARE, ROUNDING, STEADY, at_look, estimates
from raysopt.stats.known import Known

#: The straight boundary is tightest at differences of about half this many `delta`.
_SLOPE = 1.4
#: The share of the error that is spent look by look, which decides large differences sooner.
_SPENT_BY_LOOK = 0.1


def upper_bounds(
    differences: np.ndarray, look: int, alpha: float, delta: float, known: Known
) -> np.ndarray:
    """For each row of paired differences. It fails at any look with a chance of at most `alpha`.

    Each is the usual rule's end, at the larger of two tails. One is the look's share of the
    error. The other puts the end of a normal mean on Wald's straight boundary, which a random
    walk crosses at all with the chance that is left.
    """
    n, means, deviations = moments(differences)
    varies = deviations > ROUNDING * (known.subtracted or 0.0)
    reach, straight = _SLOPE * delta * np.sqrt(n[varies]) / deviations[varies], np.zeros(len(n))
    straight[varies] = ndtr(np.log((1 - _SPENT_BY_LOOK) * alpha) / reach - reach / 2)
    tails = np.maximum(straight, at_look(look, _SPENT_BY_LOOK * alpha))
    bounds = np.where(known.deterministic | (n >= STEADY), means, np.inf)
    # Without bounds, the line above is the rule for the others, and is quick on a million rows.
    asked = varies | np.isfinite(known.upper)
    if asked.any():
        bounds[asked] = estimates(differences[asked], tails[asked], known).ci_high
    return np.where(np.isnan(bounds), np.inf, bounds)


def unseen_reach(samples: np.ndarray, side: float, tail: float, known: Known) -> np.ndarray:
    """How far towards `side` the mean may lie, for each row that has hardly varied. Else 0.

    A noisy rival makes the differences vary, and so hides that such a row has shown nothing yet.
    """
    ordered, n = np.sort(samples, axis=1), samples.shape[1]
    rare = min(RARE, (n - 1) // 2)
    least, greatest = ordered[:, rare], ordered[:, n - 1 - rare]
    is_quiet, reach = greatest - least <= ROUNDING * np.abs(least), np.zeros(len(samples))
    if is_quiet.any() and not known.deterministic:
        found = estimates(samples[is_quiet], tail, known)
        ends = side * ((found.ci_high if side > 0 else found.ci_low) - found.mean)
        is_early = max(n, known.steady) < STEADY and np.isinf(known.upper - known.lower)
        reach[is_quiet] = np.where(np.isnan(ends) | is_early, np.inf, ends)
    return reach


def moments(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's count, mean and standard deviation, without what is NaN."""
    n = (~np.isnan(samples)).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.nansum(samples, axis=1) / n
        squares = np.nansum((samples - means[:, None]) ** 2, axis=1)
    return n, means, np.sqrt(squares / np.maximum(n - 1, 1))
