"""Calls at many points, each on random numbers of its own, for a model to be fitted to."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import OutOfTime, Run
from raysopt.errors import RaysoptError
from raysopt.model.streams import generator, stream_key
from raysopt.procedures.record import Common, Row, RunFailed, RunLog, RunRows

#: If this many calls fail before any works, the rest would fail too.
_HOPELESS = 40


class Calls:
    """Each call has the next stream, since common random numbers would be taken for signal."""

    def __init__(self, run: Run, common: Common, first_stream: int = 0) -> None:
        self._problem, self._first_stream = run.problem, first_stream
        self.log = RunLog(run, common)
        self._key = stream_key(common.seed, run.problem.name, 0, "search")
        #: For the procedure's own draws.
        self.rng = generator(stream_key(common.seed, run.problem.name, 0, "solver"), first_stream)
        self.made = 0

    def observe(
        self, points: np.ndarray, draws: np.ndarray | None = None
    ) -> Generator[Request, Outcome, Outcome]:
        """One call at each point. The objective's output is among the outcome's `outputs`.

        Calls with the same number in `draws` share their draw of any uncertain inputs.
        """
        n, block = len(points), self._problem.block
        streams, first = self._first_stream + self.made + np.arange(n), np.zeros(n, np.int64)
        if draws is not None and self._problem.uncertain:
            streams, first = draws, -block * (1 + self.made + np.arange(n))
        request = Request("search", self._key, points, streams, first, np.full(n, block), n * block)
        request.needs_objective = False
        outcome = yield request
        self.made += n
        self.log.see(request, outcome)
        if self.made >= _HOPELESS and self.log.failures["search"] == self.made * block:
            raise RunFailed(f"All of the first {self.made:,} calls failed. {self.log.last_failure}")
        if np.isnan(outcome.values).all():
            return outcome
        return replace(
            outcome, outputs=dict(self._problem.columns(outcome.values, outcome.outputs))
        )

    def recorded(
        self, steps: Generator[Request, Outcome, tuple[Row, list[Row]]]
    ) -> Generator[Request, Outcome, RunRows]:
        """Take a procedure's steps, which return its row and points, and record how they end."""
        points: list[Row] = []
        try:
            row, points = yield from steps
            row["status"] = "done"
        except OutOfTime:
            row = {"status": "stopped"}
        except (RunFailed, RaysoptError) as failure:
            row = {"status": "failed", "error": str(failure)}
        row["observations"] = self.made * self._problem.block
        row["failures"] = self.log.failures["search"]
        return self.log.record(row, points=points)
