"""How many of a solver's answers meet the constraints, judged on all its runs together."""

import numpy as np

from raysopt.stats.intervals import TAIL, estimate
from raysopt.stats.verdicts import Verdict


def shares(verdicts: np.ndarray, excesses: np.ndarray) -> dict[str, float]:
    """From each run's verdict, and by how much its estimate exceeds each limit.

    One run's post-replications often cannot decide, where those of a hundred runs can. The
    undecided runs count as feasible if both they and all runs keep to the limits on average, and
    as infeasible if they do not. A run whose excess is unknown stays undecided.
    """
    if not len(verdicts):
        return dict.fromkeys(["feasible", "met", "undecided"], np.nan)
    is_known = np.array([run is not None and not np.isnan(run).any() for run in excesses])
    is_undecided = verdicts == Verdict.UNDECIDED
    met, pooled = np.mean(verdicts == Verdict.MET), np.mean(is_undecided & is_known)
    unknown = np.mean(is_undecided & ~is_known)
    theirs = _on_average(excesses[is_undecided & is_known])
    if theirs == Verdict.BROKEN:
        return {"feasible": met, "met": met, "undecided": unknown}
    if theirs == _on_average(excesses[is_known]) == Verdict.MET:
        return {"feasible": met + pooled, "met": met, "undecided": unknown}
    return {"feasible": met, "met": met, "undecided": np.mean(is_undecided)}


def _on_average(excesses: np.ndarray) -> Verdict:
    if not len(excesses):
        return Verdict.UNDECIDED
    limits = np.stack(list(excesses), axis=1)
    found = [estimate(values, tail=TAIL / len(limits)) for values in limits]
    if any(one.ci_low > 0 for one in found):
        return Verdict.BROKEN
    return Verdict.MET if all(one.ci_high <= 0 for one in found) else Verdict.UNDECIDED
