"""Keeps three of a run's observations, and makes them again to tell whether a model has changed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Requests, Run
from raysopt.store.description import KeptObservation

KEPT = 3
MOST_OUTPUTS = 100


class ObservationKeeper:
    """A run's first observation, and the extremes of its largest batch, which show rare events."""

    def __init__(self) -> None:
        self._first: tuple[Request, Outcome] | None = None
        self._largest: tuple[Request, Outcome] | None = None
        self._size = 1

    def see(self, request: Request, outcome: Outcome) -> None:
        if len(outcome.values) >= self._size:
            self._largest, self._size = (request, outcome), len(outcome.values)
            self._first = self._first or self._largest

    def rows(self) -> list[KeptObservation]:
        if self._first is None or self._largest is None or self._first[0].state is not None:
            return []
        values = self._largest[1].values
        places = [0, len(values) - 1]
        if len(known := np.flatnonzero(~np.isnan(values))):
            places = [int(known[values[known].argmax()]), int(known[values[known].argmin()])]
        kept = []
        for (request, outcome), i in [(self._first, 0), *((self._largest, i) for i in places)]:
            one = request.cut(i, i + 1)
            address = {"key": one.key, "purpose": one.purpose, "x": one.points[0].tolist()}
            address |= {"stream": one.streams[0], "replication": one.first[0]}
            found = kept_observation(outcome, i, address)
            if i not in outcome.failures and found not in kept:
                kept.append(found)
        return kept


def kept_observation(outcome: Outcome, i: int, address: Mapping[str, Any]) -> KeptObservation:
    """JSON has no NaN, so a number that is not finite is left out."""
    value, outputs = float(outcome.values[i]), sorted(outcome.outputs.items())
    finite = ((name, float(v[i])) for name, v in outputs if math.isfinite(v[i]))
    return KeptObservation(
        key=[int(word) for word in address["key"]],
        purpose=address["purpose"],
        stream=int(address["stream"]),
        replication=int(address["replication"]),
        x=address["x"],
        value=value if math.isfinite(value) else None,
        outputs=dict(islice(finite, MOST_OUTPUTS)),
        shaped=dict(sorted(outcome.digests(i).items())[:MOST_OUTPUTS]),
    )


@dataclass(frozen=True)
class Repeat:
    """Its result is each observation as it comes out now. One that fails has the value NaN."""

    observations: list[KeptObservation]

    def __call__(self, run: Run) -> Requests:
        block, repeated = run.problem.block, []
        for kept in self.observations:
            purpose: Any = kept["purpose"]
            i = kept["replication"] % block
            outcome = yield Request(
                purpose,
                np.array(kept["key"], np.uint64),
                np.array([kept["x"]], float),
                np.array([kept["stream"]], np.int64),
                np.array([kept["replication"] - i], np.int64),
                np.array([block], np.int64),
                block,
                needs_objective=False,
            )
            now = kept_observation(outcome, i, kept)
            repeated.append(now | {"value": math.nan} if outcome.failures else now)
        return repeated
