"""Observes listed points, a few more replications at a time, and keeps their numbers."""

import hashlib
from collections.abc import Generator

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import OutOfTime
from raysopt.model.failures import with_stand_in
from raysopt.model.problem import Problem
from raysopt.model.streams import stream_key
from raysopt.procedures.point import Point, gap
from raysopt.procedures.record import Row, RunFailed, RunLog
from raysopt.procedures.scoring import first_state
from raysopt.stats.statistic import Columns

#: Points take turns in this many slices, so that `max_time` leaves them evenly observed.
_TURNS = 8
#: About the most observations in one request.
_LARGEST_REQUEST = 1_000_000


class ObservedPoints:
    """The observations of some points so far. Replication j of a point is always the same one.

    All lie in one array, in which each point has a stretch of its own, so a million points cost
    little more than their numbers.
    """

    def __init__(
        self,
        problem: Problem,
        log: RunLog,
        points: np.ndarray,
        streams: np.ndarray,
        seed: int,
        run: int = 0,
        first: int = 0,
    ) -> None:
        """They are those of `run`, and are numbered from the replication `first` on."""
        self.problem, self.points, self.log = problem, points, log
        self._streams, self._seed, self._run, self._first = streams, seed, run, first
        self.counts = np.zeros(len(points), np.int64)
        self.cost = 0
        self._numbers = Outcome.blank(0)
        self._starts, self._room = np.zeros_like(self.counts), np.zeros_like(self.counts)

    def extend(
        self, rows: np.ndarray, counts: np.ndarray | int
    ) -> Generator[Request, Outcome, None]:
        """Observe until each of these points has its count, rounded up to whole blocks."""
        block = self.problem.block
        targets = np.broadcast_to(-(-counts // block) * block, rows.shape)
        is_short = targets > self.counts[rows]
        rows, targets = rows[is_short], targets[is_short]
        if not len(rows):
            return
        self._make_room(rows, targets)
        requests = 1 + int((targets - self.counts[rows]).sum()) // _LARGEST_REQUEST
        for some in np.array_split(np.arange(len(rows)), min(requests, len(rows))):
            yield from self._observe(rows[some], targets[some], _TURNS if requests == 1 else 1)

    def point(self, i: int, n: int | None = None) -> Point:
        """With all its replications, or its first `n`."""
        start = self._starts[i]
        own = self._numbers.cut(start, start + (self.counts[i] if n is None else n))
        x, evidence = self.points[i], self.log.evidence
        return Point(self.problem, x, own.values, own.outputs, evidence=evidence)

    def values(self, rows: np.ndarray, n: int) -> np.ndarray:
        """The objective in the first `n` replications of each of these points."""
        values = self._numbers.values[self._starts[rows, None] + np.arange(n)]
        return with_stand_in(values, self.problem.failure_value)

    def columns(self, rows: np.ndarray, n: int) -> Columns:
        """As `values`, for every output."""
        places = self._starts[rows, None] + np.arange(n)
        outputs = {name: numbers[places] for name, numbers in self._numbers.outputs.items()}
        return self.problem.columns(self.values(rows, n), outputs)

    def _observe(
        self, rows: np.ndarray, targets: np.ndarray, turns: int
    ) -> Generator[Request, Outcome, None]:
        problem, block, had = self.problem, self.problem.block, self.counts[rows]
        turns = 1 if problem.state is not None else turns
        edges = had + block * (np.arange(turns + 1)[:, None] * ((targets - had) // block) // turns)
        turn, place = np.nonzero(np.diff(edges, axis=0))
        first, rows = edges[turn, place], rows[place]
        counts = edges[turn + 1, place] - first
        request = Request(
            "score",
            stream_key(self._seed, problem.name, self._run, "score"),
            self.points[rows],
            self._streams[rows],
            self._first + first,
            counts,
            int(counts.sum()),
            state=first_state(problem, self._seed, self._run, 1),
            fork=True,
        )
        try:
            outcome = yield request
        except OutOfTime as late:
            self._take(request, rows, late.outcome.head(int(late.missing.argmax())))
            raise
        self._take(request, rows, outcome)

    def _take(self, request: Request, rows: np.ndarray, outcome: Outcome) -> None:
        made = len(outcome.values)
        places, replications = (array[:made] for array in request.addresses())
        owners = rows[places]
        numbers = Outcome(outcome.values, outcome.outputs, {})
        self._numbers.put(self._starts[owners] + replications - self._first, numbers)
        np.add.at(self.counts, owners, 1)
        self.cost += outcome.cost or made
        self.log.see(request, outcome)

    def _make_room(self, rows: np.ndarray, targets: np.ndarray) -> None:
        """A point that outgrows its stretch moves to the end, and gets twice what it needs."""
        moves = targets > self._room[rows]
        if not moves.any():
            return
        rows, had, old = rows[moves], self.counts[rows[moves]], self._numbers
        room = np.where(had > 0, 2, 1) * targets[moves]
        end = int((self._starts + self._room).max())
        starts = end + room.cumsum() - room
        if end + room.sum() > len(old.values):
            self._numbers = Outcome.blank(int(1.25 * end + room.sum()))
            self._numbers.insert(0, old.head(end))
        offsets = np.arange(had.sum()) - (had.cumsum() - had).repeat(had)
        before = self._starts[rows].repeat(had) + offsets
        outputs = {name: numbers[before] for name, numbers in old.outputs.items()}
        self._numbers.put(starts.repeat(had) + offsets, Outcome(old.values[before], outputs, {}))
        self._starts[rows], self._room[rows] = starts, room


def streams_of(points: np.ndarray, crn: bool) -> np.ndarray:
    """A point's own stream comes from the point, and not from its place in the list."""
    if crn:
        return np.zeros(len(points), np.int64)
    digests = (hashlib.blake2b(x.tobytes(), digest_size=8).digest() for x in points.astype("<f8"))
    return (np.frombuffer(b"".join(digests), "<u8") >> 2).astype(np.int64) + 1


def status_of(observing: Generator[Request, Outcome, None]) -> Generator[Request, Outcome, Row]:
    """Go through with it, and say how it ended. What was observed stands in any case."""
    try:
        yield from observing
    except OutOfTime:
        return {"status": "stopped"}
    except RunFailed as failure:
        return {"status": "failed", "error": str(failure)}
    return {"status": "done"}


def totals(log: RunLog, observations: int, point: Row, problem: Problem) -> Row:
    """A run's columns in `runs`, from the row in `points` that stands for it."""
    return {
        "observations": observations,
        "failures": log.failures["score"],
        "x": point["x"],
        "objective": point["mean"],
        "objective_se": point["std_error"],
        "gap": gap(problem, point["mean"], problem.optimum),
        "verdict": point["verdict"],
    }
