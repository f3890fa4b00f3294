"""What a solver asks for, and what it learns."""

from collections.abc import Generator, Mapping
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.failures import mostly_fails, with_stand_in
from raysopt.model.jit import compiled_when_hot
from raysopt.model.problem import Problem


class Misuse(RaysoptError):
    """A solver broke the protocol. The session adds the solver's name."""


class Batch:
    """Points that a solver wants observed. It yields the batch, and gets an `Observed` back.

    Args:
        points: A row for each point.
        replications: How often to observe each: one number, or one per point.
        crn: Which points share fresh random numbers: none, all, or those with the same group
            number, from 0 to one less than the number of points.
        fork: A simulator that carries state is observed in sequence. With `fork`, each point starts
            from a copy of the state instead, and the run goes on from where the first one left it.
        stream: A named stream, from 0, in place of fresh ones: one number, or one per point.
            Replication j of a named stream has the same random numbers throughout a run.
        first: The first replication of the named stream to observe: one number, or one per point.
            An observation that is asked for again is charged again.
        wait: If false, the yield gives a ticket at once, and the batch is observed while the
            solver goes on. `yield search.oldest()` takes the results, each with its `ticket`.

    Example:
        >>> Batch([[0.0], [1.0]], 10, stream=0, first=30).size  # replications 30 to 39 of both
        20
    """

    __slots__ = (
        "counts",
        "first",
        "fork",
        "groups",
        "points",
        "replications",
        "size",
        "stream",
        "wait",
    )

    def __init__(
        self,
        points: Any,
        replications: Any = 1,
        crn: Any = False,
        fork: bool = False,
        *,
        stream: Any = None,
        first: Any = None,
        wait: bool = True,
    ) -> None:
        self.replications, self.fork, self.wait = replications, fork, wait
        try:
            self.points: np.ndarray = np.ascontiguousarray(points, dtype=float)
            n = len(self.points)
            self.counts = np.empty(n, np.int64)
            self.counts[:] = replications
            self.groups = np.empty(n, np.int64)
            self.groups[:] = np.arange(n) if crn is False else 0 if crn is True else crn
            #: The number of observations.
            self.size: int = _checked_size(self.counts, self.groups)
            valid = self.points.ndim == 2 and self.size > 0
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise Misuse(
                "A Batch needs rows of points, at least one replication of each, and group "
                f"numbers below their count; got points {repr(points)[:80]}, "
                f"replications {repr(replications)[:80]} and crn {repr(crn)[:80]}."
            )
        if stream is None and first is not None:
            raise Misuse("Fresh streams begin at replication 0: `first` needs a named `stream`.")
        if stream is not None and crn is not False:
            raise Misuse("Points on one named `stream` share random numbers: leave `crn` out.")
        self.stream = None if stream is None else _per_point("stream", stream, n)
        self.first = np.zeros(n, np.int64) if first is None else _per_point("first", first, n)

    def _in_blocks(self, block: int) -> "Batch":
        """A copy that the solver cannot change, with its counts rounded up to whole blocks."""
        if (self.first % block).any():
            raise Misuse(
                f"The problem is observed in blocks of {block} replications (`search.block`), so "
                f"`first` must be a multiple of that, not {self.first[self.first % block > 0][0]}."
            )
        batch = copy(self)
        batch.points = self.points.copy()
        batch.counts = -(-self.counts // block) * block
        batch.size = int(batch.counts.sum())
        batch.replications = batch.counts if np.ndim(self.replications) else int(batch.counts[0])
        return batch


def _per_point(name: str, given: Any, points: int) -> np.ndarray:
    if type(given) is int and 0 <= given < 2**62:  # the commonest case, quickly
        return np.array([given] * points, np.int64)
    numbers = np.asarray(given)
    whole = numbers.dtype.kind in "iu" and ((numbers >= 0) & (numbers < 2**62)).all()
    if not whole or numbers.shape not in ((), (points,)):
        raise Misuse(
            f"A Batch's `{name}` is a whole number from 0, or one for each of its {points} "
            f"points, not {repr(given)[:80]}."
        )
    return np.full(points, numbers, np.int64)


@compiled_when_hot
def _checked_size(counts: np.ndarray, groups: np.ndarray) -> int:
    size = 0
    for i in range(len(counts)):
        if counts[i] < 1 or not 0 <= groups[i] < len(counts):
            return -1
        size += counts[i]
    return int(size)


class Oldest:
    """What `search.oldest()` gives a solver to yield."""


class Observed:
    """A batch's observations, signed so that smaller is better.

    Attributes:
        points: The batch's points.
        counts: How often each was observed.
        means: Each point's mean over its observations that worked. It is infinite for a point that
            mostly failed. If the objective is a ratio, a quantile or a cvar, it is that statistic.
        failures: How many of the batch's observations failed.
        sign: What the objective was multiplied by. A supplied gradient needs the same.
        ticket: For a batch that did not wait, the number that its yield gave.

    Example::

        seen = yield ro.Batch(points, replications=5)
        search.recommend(seen.points[seen.means.argmin()])
    """

    ticket: int | None = None

    def __init__(
        self,
        batch: Batch,
        flat: np.ndarray,
        sign: float,
        outputs: Mapping[str, np.ndarray],
        problem: Problem | None = None,
    ) -> None:
        self._problem = problem
        self.counts, self._flat, self._outputs = batch.counts, flat, outputs
        self.points, self.sign = batch.points, sign
        self.means = np.empty(len(batch.counts))
        self.failures: int = fill_means(flat, batch.counts, sign, self.means)
        if self.failures:
            self.means = self._row_means(self.values, otherwise=np.inf)
        if problem is not None and not problem.statistic.is_mean:
            statistic = problem.statistic_in(outputs)
            if not statistic.is_mean:
                terms = statistic.pseudo_values_by_row(self.columns)
                terms = with_stand_in(terms, problem.failure_value)
                terms[np.isnan(self.values)] = np.nan
                self.means = self._row_means(sign * terms, otherwise=np.inf)

    @cached_property
    def values(self) -> np.ndarray:
        """A row per point, with NaN where an observation failed or the row is short."""
        return self._rows(self.sign * self._flat, np.nan)

    @cached_property
    def failed(self) -> np.ndarray:
        """A mask in the shape of `values`."""
        return self._rows(np.isnan(self._flat), False)

    @cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        """The simulator's other outputs by name, unsigned, in the shape of `values`."""
        return {name: self._rows(flat, np.nan) for name, flat in self._outputs.items()}

    @cached_property
    def output_means(self) -> dict[str, np.ndarray]:
        """Each output's mean at each point. It is NaN for a point that mostly failed."""
        return {name: self._row_means(rows, np.nan) for name, rows in self.outputs.items()}

    @cached_property
    def output_counts(self) -> dict[str, np.ndarray]:
        """How many of each point's observations gave each output."""
        return {name: (~np.isnan(rows)).sum(axis=1) for name, rows in self.outputs.items()}

    @cached_property
    def columns(self) -> Mapping[str, np.ndarray]:
        """`outputs`, and with them the unsigned values under their own name."""
        assert self._problem is not None
        return self._problem.columns(self.sign * self.values, self.outputs)

    @cached_property
    def excess_values(self) -> np.ndarray:
        """Points by replications by limits: numbers whose mean is at most 0 if a limit holds."""
        problem, shape = self._problem, self.values.shape
        if problem is None or not problem.limits:
            return np.empty((*shape, 0))
        return np.stack([limit.excess(self.columns) for limit in problem.limits], axis=-1)

    @cached_property
    def excess(self) -> np.ndarray:
        """Points by limits: the means of `excess_values`, and infinity where those are unknown."""
        means = np.empty((len(self.means), self.excess_values.shape[-1]))
        for j in range(means.shape[1]):
            means[:, j] = self._row_means(self.excess_values[..., j], otherwise=np.inf)
        return means

    def _rows(self, flat: np.ndarray, fill: Any) -> np.ndarray:
        counts = self.counts
        width = int(counts.max())
        if len(flat) == len(counts) * width:  # no row is short
            return flat.reshape(-1, width).copy()
        rows = np.full((len(counts), width), fill)
        rows[np.arange(width) < counts[:, None]] = flat
        return rows

    def _row_means(self, rows: np.ndarray, otherwise: float) -> np.ndarray:
        present = ~np.isnan(rows)
        counts = present.sum(axis=1)
        means = np.where(present, rows, 0.0).sum(axis=1) / np.maximum(counts, 1)
        lost = mostly_fails(self.failed.sum(axis=1), self.counts)
        return np.where(lost | (counts == 0), otherwise, means)


#: A solver's search. What it yields gets an `Observed` back, or a ticket if it does not wait.
Steps = Generator[Batch | Oldest, Observed, None]


@compiled_when_hot
def fill_means(flat: np.ndarray, counts: np.ndarray, sign: float, means: np.ndarray) -> int:
    """Sum in the order of replication, however the batch was split. Returns the failures."""
    at = failures = 0
    for i in range(len(counts)):
        total = 0.0
        for value in flat[at : at + counts[i]]:
            total += value
            failures += np.isnan(value)
        means[i] = sign * total / counts[i]
        at += counts[i]
    return int(failures)
