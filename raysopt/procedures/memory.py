"""A search on a deterministic simulator: each point is observed once, and the best one counts."""

import heapq
import itertools
from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np

from raysopt.engine.request import Outcome
from raysopt.model.solving.batch import Batch, Observed, Oldest, Steps
from raysopt.model.solving.search import Search
from raysopt.procedures.history import History, Origin
from raysopt.procedures.point import Point

#: The search ends after so many batches in a row without a new point.
_MOST_IDLE_BATCHES = 1000
#: So many of the history's best points may be simulated to check it.
_MOST_CHECKS = 3
#: A history may have been saved with three digits.
_ROUNDING = 0.005


class Memory:
    """Stands between any solver and its session, and answers for the points that are known."""

    def __init__(self, search: Search, history: History | None = None) -> None:
        self._search, self._history = search, history
        #: None for a point that is being observed.
        self._known: dict[bytes, Point | None] = {}
        #: What the history says of points that were not simulated. None of them is ever the answer.
        self._claimed: dict[bytes, Point] = {}
        self.best: Point | None = None
        if history and (own := history.take(history.origins == Origin.THIS_RUN)):
            self.learn(own.observed(search.problem))

    def learn(self, seen: Observed | None) -> None:
        """Hear of every batch that was observed, also after the solver has ended."""
        for point in self._points_of(seen):
            self._known[_key(point.x)] = point
            # A probe may lie outside the bounds.
            if self._beats_best(point) and self._search.feasible(point.x[None])[0]:
                self.best = point
        self._recommend()

    def at(self, x: np.ndarray) -> Point | None:
        return self._known.get(_key(x))

    def leaders(self, count: int) -> list[Point]:
        """The best points so far."""
        worked = [point for point in self._known.values() if point and not point.lost]
        allowed = (p for p in sorted(worked, key=Point.rank) if self._search.feasible(p.x[None])[0])
        return [point for point, _ in zip(allowed, range(count), strict=False)]

    def around(self, steps: Steps) -> Steps:
        """The solver's batches, less their known points and further replications."""
        search = self._search
        untaken: dict[int, Batch] = {}  # by ticket
        tickets = itertools.count()
        own_x, idle = search.x, 0
        reply: Any = None
        with closing(steps):
            if self._history:
                yield from self._check_history(self._history)
                if not search.remaining:
                    return
            while idle < _MOST_IDLE_BATCHES:
                # The solver goes by its own recommendation, and its own count of batches.
                really_outstanding = search.outstanding
                search.x, search.outstanding = own_x, len(untaken)
                try:
                    step: Any = steps.send(reply)
                except StopIteration:
                    return
                finally:
                    own_x, search.outstanding = search.x, really_outstanding
                    self._recommend()
                if isinstance(step, Oldest) and untaken:
                    reply = yield from self._next_answer(untaken)
                    continue
                if not isinstance(step, Batch):
                    yield step  # for the session to refuse
                batch = step._in_blocks(1)
                new = list({_key(x): x for x in batch.points if self._is_new(x)}.values())
                idle = 0 if new else idle + 1
                if len(new) > search.remaining:  # use the budget up, and end as it would
                    if search.remaining:
                        yield Batch(new[: search.remaining], wait=False)
                    yield batch
                if new:
                    self._known |= dict.fromkeys(map(_key, new))
                    yield Batch(new, wait=False)
                if batch.wait:
                    reply = yield from self._answer(batch)
                else:
                    reply = next(tickets)
                    untaken[reply] = batch

    def _check_history(self, history: History) -> Steps:
        """Simulate the points with which the history would beat all that was simulated.

        If they bear it out, it answers for its other points. If one does not, the solver still
        learns from it. If none does, the solver starts from those points alone.
        """
        search, problem = self._search, self._search.problem
        rows = history.one_per_point()
        earlier = rows.take(rows.origins != Origin.THIS_RUN)
        claims = self._points_of(earlier.observed(problem)) if earlier else []
        claims = [claim for claim in claims if not _lacks_a_limit(claim)]
        agreed: list[bool] = []
        worked = [claim for claim in claims if not claim.lost]
        for claim in heapq.nsmallest(_MOST_CHECKS, worked, key=Point.rank):
            in_doubt = bool(agreed) and not any(agreed)
            if not (self._beats_best(claim) or in_doubt) or len(agreed) >= search.remaining:
                break
            yield Batch([claim.x])
            agreed.append(_agrees(claim, self._known[_key(claim.x)], worked))
        if all(agreed) and (agreed or not worked):
            trusted = set(map(_key, earlier.points[earlier.origins == Origin.CLAIMED]))
            usable = (claim for claim in claims if not self._beats_best(claim))
            self._claimed = {_key(p.x): p for p in usable if _key(p.x) in trusted}
        simulated = [
            History(p.x[None], p.observed, dict(p.outputs)) for p in self._known.values() if p
        ]
        if agreed and not any(agreed):
            search.history = History.joined(simulated).observed(problem)
            search.history_outside = None
        elif agreed:
            search.history = History.joined([history, *simulated]).observed(problem)

    def _beats_best(self, point: Point) -> bool:
        return not point.lost and (self.best is None or point.rank() < self.best.rank())

    def _is_new(self, x: np.ndarray) -> bool:
        return _key(x) not in self._known and _key(x) not in self._claimed

    def _recalled(self, x: np.ndarray) -> Point | None:
        return self.at(x) or self._claimed.get(_key(x))

    def _points_of(self, seen: Observed | None) -> list[Point]:
        """From a batch with one observation of each point."""
        if seen is None:
            return []
        points, values = [], seen.sign * seen.values
        for i, x in enumerate(seen.points):
            outputs = {name: rows[i] for name, rows in seen.outputs.items()}
            points.append(Point(self._search.problem, x.copy(), values[i], outputs))
        return points

    def _next_answer(self, untaken: dict[int, Batch]) -> Generator[Oldest, Observed, Observed]:
        """Take the oldest batch or, if the search is asynchronous, the first that is all known."""
        while True:
            for ticket in untaken if self._search.asynchronous else [next(iter(untaken))]:
                if all(map(self._recalled, untaken[ticket].points)):
                    seen = yield from self._answer(untaken.pop(ticket))
                    seen.ticket = ticket
                    return seen
            yield self._search.oldest()

    def _answer(self, batch: Batch) -> Generator[Oldest, Observed, Observed]:
        while not all(map(self._recalled, batch.points)):
            yield self._search.oldest()
        points: list[Any] = [self._recalled(x) for x in batch.points]
        once = Outcome.joined([Outcome(point.observed, point.outputs, {}) for point in points])
        outputs = {name: values.repeat(batch.counts) for name, values in once.outputs.items()}
        problem = self._search.problem
        return Observed(batch, once.values.repeat(batch.counts), problem.sign, outputs, problem)

    def _recommend(self) -> None:
        if self.best is not None:
            self._search.x = self.best.x


def _lacks_a_limit(point: Point) -> bool:
    worked = not np.isnan(point.observed[0])
    return worked and any(np.isnan(row["estimate"]) for row in point.constraints)


def _agrees(claim: Point, simulated: Point | None, claims: list[Point]) -> bool:
    """Whether the history gave a point's objective and limits, up to rounding."""
    assert simulated is not None
    usual = np.median(np.abs([_numbers(point) for point in claims[:100]]), axis=0)
    said, found = _numbers(claim), _numbers(simulated)
    return bool((np.abs(said - found) <= _ROUNDING * np.maximum(np.abs(said), usual)).all())


def _numbers(point: Point) -> np.ndarray:
    return np.array([point.objective.mean, *(row["estimate"] for row in point.constraints)])


def _key(x: np.ndarray) -> bytes:
    return (x + 0.0).tobytes()
