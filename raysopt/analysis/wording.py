"""Says in plain words what was seen, where an interval alone would puzzle a reader."""

import math
import re
from collections.abc import Mapping
from typing import Any

from raysopt.analysis.tables import number
from raysopt.stats.intervals import STEADY, UNSEEN, Estimate, share_estimate
from raysopt.stats.replications import MOST_MISSING

#: The heading of a column of these words.
SEEN = "what was seen"


def what_was_seen(found: Estimate, statistic: str = "") -> str:
    """Nothing for an ordinary estimate. `statistic` is its text, if it may not be a mean."""
    n, is_open = found.n, math.isinf(found.ci_low) or math.isinf(found.ci_high)
    if n < 2 or not math.isfinite(found.mean):
        return ""
    if math.isnan(found.std_error):
        return "too short a run for an interval, since each observation resembles the last"
    if is_tail(statistic):
        return f"too few of the {n:,} replications lie in the tail to bound it" if is_open else ""
    if found.std_error == 0 and found.mean == 0 and found.ci_low < found.ci_high:
        share = float(f"{100 * share_estimate(0, n).ci_high:.2g}")
        return f"not once in {n:,} replications, so in under {share:g}% of them"
    if found.std_error == 0:
        return f"the same in all {n:,} replications"
    return f"too little was seen in {n:,} replications to bound it" if is_open else ""


def is_tail(statistic: str) -> bool:
    return bool(re.search(r"\b(quantile|cvar)\s*\(", statistic, re.IGNORECASE))


def estimate_of(constraint: Mapping[str, Any]) -> Estimate:
    """Of a stored constraint. One on variables has no replications."""
    n = constraint["n"] if constraint["n"] > 0 else 0
    return Estimate(n, *(constraint[k] for k in ("estimate", "std_error", "ci_low", "ci_high")))


def seen_of_constraint(constraint: Mapping[str, Any]) -> str:
    if (missing := constraint["missing"]) > 0:
        return f"missing in {missing:,} of {missing + constraint['n']:,} replications"
    return what_was_seen(estimate_of(constraint), constraint["constraint"])


def why_undecided(constraint: Mapping[str, Any]) -> str:
    """A constraint's estimate, and what would decide it. More replications do not always."""
    found, text = estimate_of(constraint), constraint["constraint"]
    if math.isnan(found.mean):
        return f"{text} could not be measured."
    seen = seen_of_constraint(constraint)
    start = f"{text} is at {number(found.mean)}" + (f" ({seen})" if seen else "")
    declare = "If it has no noise, declare it deterministic under `outputs`"
    if constraint["missing"] > MOST_MISSING * (constraint["missing"] + found.n):
        return f"{start}. Mend what is missing, or declare the output's bounds under `outputs`."
    if found.std_error != 0 or is_tail(text) or found.n < 2:
        return f"{start}. More replications, or a larger budget, could decide it."
    if found.mean == constraint["bound"] and found.ci_low < found.ci_high:
        return f"{start}. No sample shows that a thing never happens: loosen the limit. {declare}."
    if math.isnan(found.ci_low) or (found.mean and math.isinf(found.reach)):
        return f"{start}. {declare}, or else give it {STEADY} replications."
    if math.isinf(found.reach):
        return f"{start}. Declare its bounds under `outputs`, or give it {UNSEEN} replications."
    return f"{start}. More replications, or a larger budget, could decide it."
