"""What stands in for an optimum that is not known."""

import numpy as np

#: Answers within this many standard errors of the best one are taken to be as good.
_AS_GOOD = 1.5


def best_cost(costs: np.ndarray, halves: np.ndarray, errors: np.ndarray) -> float:
    """The true cost of the best of many answers, from their scores and those scores' `errors`.

    The least of many noisy scores is too low. So one of the two `halves` of each answer's
    post-replications picks the best answers, the other half says what they cost, and then the
    halves change places.
    """
    split = np.isfinite(halves).all(axis=0) & np.isfinite(errors)
    if not split.any():
        return float(np.fmin.reduce(costs, initial=np.nan))
    halves, errors = halves[:, split], np.sqrt(2) * errors[split]
    estimates = []
    for picking, judging in (halves, halves[::-1]):
        bounds = picking + 2 * errors  # or a poor but noisy answer would be picked by luck
        best = bounds.argmin()
        estimates.append(judging[bounds <= bounds[best] + _AS_GOOD * errors[best]].mean())
    return float(np.mean(estimates))
