"""What a solver asks for, and what it learns."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.jit import compiled


class Batch:
    """Points to observe, each `replications` times: one number, or one per point.

    `crn` says which points share random numbers: none, all, or those with the same group number
    (from 0 to one less than the number of points). Every batch gets fresh streams.

    A simulator that carries state is observed in sequence. With `fork`, each point starts from a
    copy of the state instead, and the run goes on from where the first point left it.
    """

    __slots__ = ("counts", "fork", "groups", "points", "replications", "size")

    def __init__(
        self, points: Any, replications: Any = 1, crn: Any = False, fork: bool = False
    ) -> None:
        self.points: np.ndarray = np.ascontiguousarray(points, dtype=float)
        self.replications = replications
        self.fork = fork
        n = len(self.points)
        self.counts = np.empty(n, np.int64)
        self.counts[:] = replications
        self.groups = np.empty(n, np.int64)
        self.groups[:] = np.arange(n) if crn is False else 0 if crn is True else crn
        #: The number of observations.
        self.size: int = _checked_size(self.counts, self.groups)
        if self.points.ndim != 2 or self.size <= 0:
            raise RaysoptError(
                "A Batch needs rows of points, at least one replication of each, and group "
                f"numbers below their count; got points of shape {self.points.shape}, "
                f"replications {replications!r} and crn {crn!r}."
            )


@compiled
def _checked_size(counts: np.ndarray, groups: np.ndarray) -> int:
    for i in range(len(counts)):
        if counts[i] < 1 or not 0 <= groups[i] < len(counts):
            return -1
    return counts.sum()


class Observed:
    """A batch's observations, signed so that smaller is better.

    `values` has a row per point, with NaN where an observation failed or a row is short.
    `means` leaves out failed observations and their partners on common random numbers, and is
    infinite for a point that mostly failed.
    """

    def __init__(
        self, batch: Batch, flat: np.ndarray, sign: float, outputs: Mapping[str, np.ndarray]
    ) -> None:
        self._batch, self._flat, self._outputs = batch, flat, outputs
        #: What the objective was multiplied by; a supplied gradient needs the same.
        self.sign = sign
        self.means = np.empty(len(batch.counts))
        self.failures: int = _means(flat, batch.counts, sign, self.means)
        if self.failures:
            self.means = self._means_after_failures()

    def _rows(self, flat: np.ndarray, fill: Any) -> np.ndarray:
        counts = self._batch.counts
        rows = np.full((len(counts), counts.max()), fill)
        rows[np.arange(rows.shape[1]) < counts[:, None]] = flat
        return rows

    @cached_property
    def values(self) -> np.ndarray:
        return self._rows(self.sign * self._flat, np.nan)

    @cached_property
    def failed(self) -> np.ndarray:
        """A mask in the shape of `values`."""
        return self._rows(np.isnan(self._flat), False)

    @cached_property
    def outputs(self) -> dict[str, np.ndarray]:
        """The simulator's other outputs by name, unsigned, in the shape of `values`."""
        return {name: self._rows(flat, np.nan) for name, flat in self._outputs.items()}

    def _means_after_failures(self) -> np.ndarray:
        groups = self._batch.groups
        lost = 2 * self.failed.sum(axis=1) > self._batch.counts
        # A lost point ranks last anyway, and must not take its group's replications with it.
        spoilt = np.zeros(self.failed.shape, bool)
        np.logical_or.at(spoilt, groups[~lost], self.failed[~lost])
        own = ~np.isnan(self.values)
        paired = own & ~spoilt[groups]
        kept = np.where(paired.any(axis=1, keepdims=True), paired, own)
        means = np.where(kept, self.values, 0.0).sum(axis=1) / np.maximum(kept.sum(axis=1), 1)
        return np.where(lost, np.inf, means)


@compiled
def _means(flat: np.ndarray, counts: np.ndarray, sign: float, means: np.ndarray) -> int:
    """Sum in the order of replication, however the batch was split. Returns the failures."""
    at = failures = 0
    for i in range(len(counts)):
        total = 0.0
        for value in flat[at : at + counts[i]]:
            total += value
            failures += np.isnan(value)
        means[i] = sign * total / counts[i]
        at += counts[i]
    return failures
