"""An optimization's run: a search, and final replications that judge its answer."""

from dataclasses import dataclass

import numpy as np

from raysopt.procedures.answer import judge
from raysopt.procedures.record import RunFailed
from raysopt.procedures.scoring import Scorer
from raysopt.procedures.search import Conclusion, SearchRun
from raysopt.procedures.searching import Searching


@dataclass(frozen=True)
class Optimization(SearchRun):
    baseline: np.ndarray | None = None

    def conclude(self, searching: Searching, scorer: Scorer) -> Conclusion:
        if searching.crash:
            raise RunFailed(searching.crash)
        row, points = yield from judge(searching, scorer, self.baseline)
        if self.nested_replications and not searching.stopped:
            n = points[0]["n"] if points else 0
            row |= yield from scorer.nested(searching.trace[-1]["x"], n, self.nested_replications)
        return row, points
