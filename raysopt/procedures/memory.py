"""A search on a deterministic simulator: each point is observed once, and the best one counts."""

from collections import deque
from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np

from raysopt.engine.request import Outcome
from raysopt.model.solving.batch import Batch, Observed, Oldest, Steps
from raysopt.model.solving.search import Search
from raysopt.procedures.point import Point

#: The search ends after so many batches in a row without a new point.
_MOST_IDLE_BATCHES = 1000


class Memory:
    """Stands between any solver and its session, and answers for the points that are known."""

    def __init__(self, search: Search) -> None:
        self._search = search
        #: None for a point that is being observed.
        self._known: dict[bytes, Point | None] = {}
        self.best: Point | None = None
        if search.history is not None:
            self.learn(search.history)

    def learn(self, seen: Observed) -> None:
        """Hear of every batch that was observed, also after the solver has ended."""
        for i, x in enumerate(seen.points):
            if seen is self._search.history and _lacks_a_limit(seen, i):
                continue
            at = (i, slice(j := int(np.isnan(seen.values[i]).argmin()), j + 1))
            outputs = {name: rows[at] for name, rows in seen.outputs.items()}
            point = Point(self._search.problem, x.copy(), seen.sign * seen.values[at], outputs)
            self._known[_key(x)] = point
            better = not point.lost and (self.best is None or point.rank() < self.best.rank())
            if better and self._search.feasible(x[None])[0]:  # a probe may lie outside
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
        untaken: deque[Batch] = deque()
        own_x, reply, idle = search.x, None, 0
        with closing(steps):
            while idle < _MOST_IDLE_BATCHES:
                # The solver goes by its own recommendation, and its own count of batches.
                really_outstanding = search.outstanding
                search.x, search.outstanding = own_x, len(untaken)
                try:
                    step: Any = steps.send(reply)  # type: ignore[arg-type]
                except StopIteration:
                    return
                finally:
                    own_x, search.outstanding = search.x, really_outstanding
                    self._recommend()
                if isinstance(step, Oldest) and untaken:
                    reply = yield from self._answer(untaken.popleft())
                    continue
                if not isinstance(step, Batch):
                    yield step  # for the session to refuse
                batch = step._in_blocks(1)
                new = list(
                    {_key(x): x for x in batch.points if _key(x) not in self._known}.values()
                )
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
                    untaken.append(batch)
                    reply = None

    def _answer(self, batch: Batch) -> Generator[Oldest, Observed, Observed]:
        while not all(map(self.at, batch.points)):
            yield self._search.oldest()
        points: list[Any] = [self.at(x) for x in batch.points]
        once = Outcome.joined([Outcome(point.observed, point.outputs, {}) for point in points])
        outputs = {name: values.repeat(batch.counts) for name, values in once.outputs.items()}
        problem = self._search.problem
        return Observed(batch, once.values.repeat(batch.counts), problem.sign, outputs, problem)

    def _recommend(self) -> None:
        if self.best is not None:
            self._search.x = self.best.x


def _lacks_a_limit(seen: Observed, i: int) -> bool:
    return bool(np.isfinite(seen.means[i]) and np.isnan(seen.excess_values[i]).all(axis=0).any())


def _key(x: np.ndarray) -> bytes:
    return (x + 0.0).tobytes()
