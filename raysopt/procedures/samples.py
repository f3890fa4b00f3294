"""Observes listed points, a few more replications at a time."""

import hashlib
from collections.abc import Generator, Sequence

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import OutOfTime, Run
from raysopt.model.streams import stream_key
from raysopt.procedures.point import Point, gap
from raysopt.procedures.record import Common, Row, RunLog, RunRows
from raysopt.procedures.scoring import first_state

#: Points take turns in this many slices, so that `max_time` leaves them evenly observed.
_TURNS = 8
_CHECKED_FOR_DEPENDENCE = 20


class Samples:
    """The observations of some points so far. Replication j of a point is always the same one."""

    def __init__(
        self, run: Run, common: Common, points: np.ndarray, crn: bool, address: int = 0
    ) -> None:
        self._problem, self._seed, self._run = run.problem, common.seed, address
        self._points, self.log = points, RunLog(run, common, address)
        # A point's stream comes from the point, not from its place in the list.
        self._streams = np.array([0 if crn else _stream_of(point) for point in points], np.int64)
        self.counts = np.zeros(len(points), np.int64)
        self._parts: list[list[Outcome]] = [[] for _ in points]
        self.cost = 0

    def extend(
        self, targets: np.ndarray, stoppable: bool = True
    ) -> Generator[Request, Outcome, None]:
        """Observe until each point has its target, rounded up to whole blocks."""
        problem, block = self._problem, self._problem.block
        blocks = -(-np.maximum(targets - self.counts, 0) // block)
        turns = 1 if problem.state is not None else _TURNS
        edges = self.counts + block * (np.arange(turns + 1)[:, None] * blocks // turns)
        turn, rows = np.nonzero(np.diff(edges, axis=0))
        if not len(rows):
            return
        first, counts = edges[turn, rows], edges[turn + 1, rows] - edges[turn, rows]
        request = Request(
            "score",
            stream_key(self._seed, problem.name, self._run, "score"),
            self._points[rows],
            self._streams[rows],
            first,
            counts,
            int(counts.sum()),
            stoppable,
            state=first_state(problem, self._seed, self._run, 1),
            fork=True,
        )
        try:
            outcome = yield request
        except OutOfTime as late:
            made = int(late.missing.argmax())
            self._take(request, rows, late.outcome.head(made))
            raise
        self._take(request, rows, outcome)

    def _take(self, request: Request, rows: np.ndarray, outcome: Outcome) -> None:
        self.cost += outcome.cost or len(outcome.values)
        ends = request.counts.cumsum().tolist()
        for i, start, end in zip(rows.tolist(), [0, *ends], ends, strict=False):
            outputs = {name: column[start:end] for name, column in outcome.outputs.items()}
            part = Outcome(outcome.values[start:end], outputs, {})
            self._parts[i].append(part)
            self.counts[i] += len(part.values)
        self.log.see(request, outcome)

    def point(self, i: int) -> Point:
        if len(self._parts[i]) != 1:
            self._parts[i] = [Outcome.joined(self._parts[i])]
        [whole] = self._parts[i]
        x, evidence = self._points[i], self.log.evidence
        return Point(self._problem, x, whole.values, whole.outputs, evidence=evidence)

    def points(self) -> list[Point]:
        return [self.point(i) for i in range(len(self._points))]

    def record(self, run: Row, points: Sequence[Point], best: Point, rows: list[Row]) -> RunRows:
        """`rows` are those of `points`, and `best` stands for the run."""
        for point in points[:_CHECKED_FOR_DEPENDENCE]:
            point.warn_if_dependent()
        totals = {
            "observations": self.cost,
            "failures": self.log.failures["score"],
            "x": best.x,
            "objective": best.objective.mean,
            "objective_se": best.objective.std_error,
            "gap": gap(self._problem, best.objective.mean, self._problem.optimum),
            "verdict": best.verdict,
        }
        numbered = [{"point": i} | row for i, row in enumerate(rows)]
        return self.log.record(run | totals, points=numbered)


def _stream_of(point: np.ndarray) -> int:
    digest = hashlib.blake2b(point.astype("<f8").tobytes(), digest_size=8).digest()
    return (int.from_bytes(digest, "little") >> 2) + 1
