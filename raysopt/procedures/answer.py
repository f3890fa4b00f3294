"""An optimization's answer, judged by observations that the search never saw."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.procedures.point import Point, ranked
from raysopt.procedures.record import Row
from raysopt.procedures.scoring import Scorer
from raysopt.procedures.searching import Searching

_RUNNERS_UP = 3
#: One rare failure must not condemn a point, so its trial has at least this many observations.
_LEAST_TRIAL = 5

Points = Generator[Request, Outcome, list[Point]]


def judge(
    searching: Searching, scorer: Scorer, baseline: np.ndarray | None
) -> Generator[Request, Outcome, tuple[Row, list[Row]]]:
    """The columns for `runs`, and the rows of `points`: the answer, its rivals and the baseline."""
    search, last = searching.search, searching.trace[-1]
    if search.problem.parts:  # a fresh run would meet another truth
        scorer.state = searching.state
    extra = [] if baseline is None else [baseline]
    if searching.memory:
        points = yield from _from_memory(searching, scorer, extra)
    elif search.final_replications:
        points = yield from _observe(searching, scorer, extra)
    else:
        points = []
        if searching.watch.is_risky(last["x"]):
            _give_way(searching)

    found: Row = {"verdict": "undecided" if search.problem.limits else None}
    rows = []
    if candidates := ranked(points[: len(points) - len(extra)]):
        best = candidates[0]
        best.warn_if_dependent()
        if not np.array_equal(best.x, last["x"]):
            searching.answer_with(best.x)
        found = best.score()
        statuses = ["best"] + ["alternative"] * (len(candidates) - 1) + ["baseline"]
        for i, point in enumerate(candidates + points[len(candidates) :]):
            rows.append({"point": i, "status": statuses[i]} | point.row_with_differences(best))
    if searching.exact:
        last["feasible"] = found.get("feasible")
    else:
        last.update(found)
        found["post_replications"] = 0
    return found | {name: last.get(name) for name in ("objective", "objective_se", "gap")}, rows


def candidates_of(searching: Searching) -> np.ndarray:
    """The recommendation, and then the other points of the short list."""
    xs = np.vstack([searching.trace[-1]["x"], searching.search.listed])
    return xs[np.sort(np.unique(xs, axis=0, return_index=True)[1])]


def _from_memory(searching: Searching, scorer: Scorer, extra: list[np.ndarray]) -> Points:
    assert searching.memory is not None
    points = searching.memory.leaders(1 + _RUNNERS_UP)
    for x in extra if points else ():
        known = searching.memory.at(x)
        points += [known] if known else (yield from scorer.points(x[None], 1))
    return points


def _observe(searching: Searching, scorer: Scorer, extra: list[np.ndarray]) -> Points:
    """The final replications, shared equally, and on common random numbers."""
    search, problem = searching.search, searching.search.problem
    left, block = search.final_replications, problem.block
    room = max(left // max(block, 2) - len(extra), 1)
    xs = np.array([*candidates_of(searching)[:room], *extra])
    n = max(left // len(xs) // block, 1) * block
    if searching.stopped:  # the same share of the time, so as to end soon
        share = max(2, n * searching.observations // search.budget)
        n = min(n, math.ceil(share / block) * block)

    # If failures are skipped, a few go first, to leave the rest for a stand-in.
    trial = max(max(n // 5, min(_LEAST_TRIAL, n // 2)) // block, 1) * block
    if not searching.skips or problem.state is not None or trial == n:
        outcome = yield from scorer.observe(xs, n, allowance=n * len(xs))
        return Point.each_of(problem, xs, outcome, n, scorer.evidence)
    heads = yield from scorer.points(xs, trial)
    if heads[0].lost and _give_way(searching):
        xs[0] = searching.trace[-1]["x"]
        # The stand-in has no trial, so all points do without theirs and stay paired.
        heads = []
    outcome = yield from scorer.observe(xs, n - trial, first=trial)
    tails = Point.each_of(problem, xs, outcome, n - trial, scorer.evidence)
    return list(map(_joined, heads, tails)) if heads else tails


def _joined(head: Point, tail: Point) -> Point:
    whole = Outcome.joined(
        [Outcome(part.observed, dict(part.outputs), {}) for part in (head, tail)]
    )
    return replace(head, observed=whole.values, outputs=whole.outputs)


def _give_way(searching: Searching) -> bool:
    """Replace a recommendation that mostly fails by the best point that did not."""
    stand_in = searching.watch.stand_in_for(searching.trace[-1]["x"])
    if stand_in is not None:
        searching.answer_with(stand_in)
    return stand_in is not None
