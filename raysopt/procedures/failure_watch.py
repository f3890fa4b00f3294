"""Keeps count of a search's skipped failures."""

import numpy as np

from raysopt.model.failures import mostly_fails
from raysopt.model.problem import Problem
from raysopt.model.solving.batch import Batch, Observed
from raysopt.procedures.record import RunFailed, RunLog

#: The failure rate is judged only after this many points.
_POINTS_BEFORE_GIVING_UP = 30
#: Beyond so many, only points that fail are remembered.
_MOST_POINTS = 200_000


class FailureWatch:
    def __init__(self, problem: Problem, log: RunLog, max_failure_rate: float) -> None:
        self._problem, self._log, self._limit = problem, log, max_failure_rate
        self._points = self._failures = self._attempts = 0
        self._counts: dict[bytes, tuple[int, int]] = {}  # failures and attempts
        #: The last points that had the lowest mean so far, by merit or by luck.
        self._leaders: list[np.ndarray] = []
        self._least = np.inf

    def see(self, batch: Batch, seen: Observed) -> None:
        """Raises if so many observations have failed that the search should give up."""
        failed = seen.failed.sum(axis=1).tolist() if seen.failures else [0] * len(seen.means)
        if seen.failures or len(self._counts) < _MOST_POINTS:
            for x, failures, attempts in zip(
                seen.points, failed, batch.counts.tolist(), strict=True
            ):
                before = self._counts.get(key := x.tobytes())
                if before or failures or len(self._counts) < _MOST_POINTS:
                    before = before or (0, 0)
                    self._counts[key] = (before[0] + failures, before[1] + attempts)
        i = int(seen.means.argmin())
        if seen.means[i] < self._least and self._problem.allows(seen.points[i : i + 1])[0]:
            self._least, self._leaders = seen.means[i], [*self._leaders[-9:], seen.points[i].copy()]

        self._points += len(seen.means)
        self._failures += seen.failures
        self._attempts += batch.size
        judged = seen.failures and self._points >= _POINTS_BEFORE_GIVING_UP
        if judged and self._failures > self._limit * self._attempts:
            raise RunFailed(
                f"{self._failures:,} of {self._attempts:,} observations failed, which is more than "
                f"the max_failure_rate of {self._limit:g}. {self._log.last_failure}"
            )

    def is_lost(self, x: np.ndarray) -> bool:
        """Whether the point mostly failed, over the whole search."""
        return bool(mostly_fails(*self._counts.get(x.tobytes(), (0, 0))))

    def is_risky(self, x: np.ndarray) -> bool:
        """Whether it is lost, or was never tried and has a lost point among its nearest."""
        if x.tobytes() in self._counts or not self._failures:
            return self.is_lost(x)
        tried = np.frombuffer(b"".join(self._counts)).reshape(-1, len(x))
        distances = (((tried - x) / np.maximum(np.ptp(tried, axis=0), 1e-300)) ** 2).sum(axis=1)
        return any(map(self.is_lost, tried[distances.argsort(kind="stable")[: len(x) + 1]]))

    def stand_in_for(self, x: np.ndarray) -> np.ndarray | None:
        """The best other point that was seen to work."""
        others = (other for other in reversed(self._leaders) if not np.array_equal(other, x))
        return next((other for other in others if not self.is_lost(other)), None)
