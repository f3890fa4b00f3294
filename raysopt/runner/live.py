"""What `raysopt watch` shows of a job besides its progress."""

import math
from collections import Counter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from raysopt.store.description import Labels, SoFar, StoredProgress

_MOST_SEARCHES = 20


class Live:
    """The searches under way, the failures and the workers."""

    def __init__(self, shows_answers: bool) -> None:
        self._shows_answers = shows_answers
        self._searches: dict[tuple[Labels, int], dict[str, Any]] = {}
        self._failures: Counter[str] = Counter()  # of the runs that have ended
        self.workers, self.busy = 1, 0

    def update(self, labels: Labels, run: int, so_far: dict[str, Any] | None) -> None:
        if so_far:
            self._searches[labels, run] = so_far

    def finish(self, labels: Labels, run: int, observations: pa.Table | None) -> None:
        self._searches.pop((labels, run), None)
        self.count_failures(observations)

    def count_failures(self, observations: pa.Table | None) -> None:
        if observations and observations["failure"].null_count < len(observations):
            made = observations.filter(pc.field("purpose") != "history")
            self._failures.update(made["failure"].drop_null().to_pylist())

    def numbers(self, state: str) -> StoredProgress:
        numbers = StoredProgress()
        if state == "running":
            numbers |= {"workers": self.workers, "busy": self.busy}
        failures = self._failures.copy()
        for search in self._searches.values():
            failures.update(search["failures"])
        if failures:
            numbers["failures"] = dict(failures.most_common())
        if self._shows_answers and self._searches:
            searches = list(self._searches.items())[:_MOST_SEARCHES]
            numbers["so_far"] = [_stored(labels, search) for (labels, _), search in searches]
        return numbers


def _stored(labels: Labels, search: dict[str, Any]) -> SoFar:
    estimate = search["estimate"]
    return SoFar(
        problem=labels[0],
        solver=labels[1],
        x=search["x"].tolist(),
        estimate=estimate if estimate is not None and math.isfinite(estimate) else None,
        observations=int(search["observations"]),
        since_gain=int(search["since_gain"]),
    )
