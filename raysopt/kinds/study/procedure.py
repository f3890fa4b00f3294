"""A study's run: a search, and post-replications that score each of its checkpoints."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from raysopt.procedures.record import Row
from raysopt.procedures.scoring import Scorer
from raysopt.procedures.search import Conclusion, SearchRun
from raysopt.procedures.searching import Searching


@dataclass(frozen=True)
class ScoredSearch(SearchRun):
    scoring_is_in_budget: ClassVar[bool] = False

    post_replications: int = 0

    def conclude(self, searching: Searching, scorer: Scorer) -> Conclusion:
        """With an exact objective, only limits on outputs need post-replications."""
        trace, last, n = searching.trace, searching.trace[-1], self.post_replications
        needed = not searching.exact or bool(searching.search.problem.limits)
        found: Row = {}
        if n and needed and not searching.stopped:
            found = yield from scorer.score_trace(trace, n)
            lost = np.isnan(last["objective"])
        else:
            lost = searching.watch.is_lost(last["x"])
        if lost and (stand_in := searching.watch.stand_in_for(last["x"])) is not None:
            searching.answer_with(stand_in)
            if found:
                found = yield from scorer.score_trace([last], n)
        score = {name: last.get(name) for name in ("objective", "objective_se", "gap")}
        return found | score | {"post_replications": n if needed else None}, []
