"""Resume is replay: a run starts over, and takes the observations that it already made."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from raysopt.engine.log import state_from
from raysopt.engine.request import Failure, Outcome, Request
from raysopt.model.jit import compiled_when_hot
from raysopt.model.problem import Problem
from raysopt.model.streams import mix
from raysopt.store.schema import matrix_from, outputs_from
from raysopt.store.shaped import shaped_from


class Replay:
    """One run's earlier observations, found by address and point."""

    def __init__(self, log: pa.Table, problem: Problem) -> None:
        self._log = log = log.combine_chunks()
        searched = pc.equal(log["purpose"], "search").to_numpy()
        streams = log["stream"].to_numpy()
        hashes = _hashes(searched, streams, log["replication"].to_numpy(), matrix_from(log["x"]))
        self._hashes, self._rows = np.unique(hashes, return_index=True)
        self._unused = searched[self._rows]
        self._values = log["value"].to_numpy()
        self._outputs = outputs_from(log["outputs"])
        self._shaped = shaped_from(log)
        known = Outcome(self._values, self._outputs, {}, shaped=self._shaped)
        for term in problem.terms:  # a migrated journal has only the series
            if term.output in self._shaped and term.text != problem.output:
                self._outputs[term.text] = known.column(term)
        #: The few rows that have more than values: a failure, or files to keep.
        self._has_more = pc.or_(log["failure"].is_valid(), log["files"].is_valid()).to_numpy()

    @property
    def has_unused(self) -> bool:
        """Whether the search once asked for observations that it has not asked for again."""
        return bool(self._unused.any())

    def fill(self, request: Request) -> tuple[Outcome, np.ndarray]:
        """What is known of a request, and a mask of the observations that are not."""
        rows, replications = request.addresses()
        searched = np.full(request.size, request.purpose == "search")
        hashes = _hashes(searched, request.streams[rows], replications, request.points[rows])
        places = self._hashes.searchsorted(hashes).clip(max=len(self._hashes) - 1)
        missing, at = self._hashes[places] != hashes, self._rows[places]
        self._unused[places[~missing]] = False

        outcome = Outcome(np.where(missing, np.nan, self._values[at]), {}, {})
        for name, column in self._outputs.items():
            outcome.outputs[name] = np.where(missing, np.nan, column[at])
        for name, items in self._shaped.items():
            outcome.shaped[name] = np.where(missing, np.array(None), items[at])
        for i in np.flatnonzero(self._has_more[at] & ~missing).tolist():
            [row] = self._log.slice(at[i], 1).to_pylist()
            files = dict(row["files"] or ())
            if row["failure"] is None:
                outcome.files[i] = files
            else:
                outcome.failures[i] = Failure(row["failure"], row["message"], files)
        if request.state is not None:  # it goes on from the request's end, or not at all
            state = self._log["state"][at[-1]].as_py()
            if missing.any() or state is None:
                return Outcome.blank(request.size), np.ones(request.size, bool)
            outcome.state, outcome.cost = state_from(state), self._log["cost"][at[-1]].as_py()
        return outcome, missing


@compiled_when_hot
def _hashes(
    searched: np.ndarray, streams: np.ndarray, replications: np.ndarray, points: np.ndarray
) -> np.ndarray:
    hashes = np.empty(len(streams), np.uint64)
    for i in range(len(streams)):
        h = mix(mix(np.uint64(2 * replications[i] + searched[i] + 1)) ^ np.uint64(streams[i]))
        for j in range(points.shape[1]):
            h = mix(h + np.uint64(1)) ^ np.float64(points[i, j]).view(np.uint64)
        hashes[i] = mix(h)
    return hashes
