"""Says what would help a search whose workers mostly waited."""

from collections.abc import Sequence

from raysopt.engine.run import Usage
from raysopt.runner.kind import Pair

_TOLERATED_SHARE = 1 / 3
#: Each worker must have lost this long, so that the job's start does not count.
_LEAST_SECONDS = 5.0
#: Calls that are quicker than this are not worth spreading one by one.
_LEAST_CALL_SECONDS = 0.02


def advice_on_waiting(
    pairs: Sequence[Pair], used: Sequence[Usage], elapsed: float, available: float
) -> str | None:
    """A remark, if one is due. `available` is the seconds that all workers had together."""
    workers = round(available / elapsed) if elapsed else 0
    if not 0 < sum(pair.runs for pair in pairs) < workers:
        return None
    pair, usage = max(zip(pairs, used, strict=True), key=lambda both: both[1].simulating)
    idle = available - sum(each.simulating for each in used)
    if pair.search is None or usage.simulating <= _LEAST_CALL_SECONDS * usage.simulated:
        return None
    if idle <= max(_TOLERATED_SHARE * available, _LEAST_SECONDS * workers):
        return None
    remedy = _remedy(pair, usage, elapsed, workers // sum(pair.runs for pair in pairs))
    return f"The {workers:,} workers waited for {idle / available:.0%} of their time. {remedy}"


def _remedy(pair: Pair, usage: Usage, elapsed: float, workers: int) -> str:
    """`workers` is one run's share of them."""
    assert pair.search is not None
    solver, label = pair.search.solver, pair.labels[1]
    parallelism = getattr(solver, "parallelism", None) or pair.search.parallelism
    if pair.problem.state is not None:
        return "A simulator with state makes one call after another, so use fewer workers."
    if usage.solving > elapsed / 2:
        return f"They waited for {label} to think, so fewer workers would do as well."
    if hasattr(solver, "parallelism") and parallelism < workers:
        return f"Set parallelism={workers}, so that {label} asks for enough calls at once."
    may_be_asynchronous = "asynchronous" in type(pair.kind).model_fields
    if usage.overlaps and may_be_asynchronous and not pair.search.asynchronous:
        return f"Set asynchronous=True, so that {label} need not wait for the slowest call."
    if usage.overlaps:
        return "If a few calls take far longer than the rest, a `timeout` would end them."
    other = ", or use gp with asynchronous=True" if may_be_asynchronous else ""
    return f"{label} waits for the slowest call of each batch. Give it larger batches{other}."
