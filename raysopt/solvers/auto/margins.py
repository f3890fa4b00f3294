"""How far inside its limits a point is kept."""

import math
from typing import NamedTuple

import numpy as np

from raysopt.model.solving.search import Search


class Margin(NamedTuple):
    """So many standard errors of the search's estimate, plus so many deviations of the noise."""

    errors: float
    deviations: float = 0.0

    def of(self, error: np.ndarray, deviation: np.ndarray | float) -> np.ndarray:
        return self.errors * error + self.deviations * deviation


#: What a recommendation keeps.
USUAL = Margin(2.0)
#: The short list's further margins, in standard errors of the final replications.
_RUNGS = (1.5, 3.5)
#: A verdict needs about this many replications of a point, and this many in a quantile's tail.
_FOR_A_VERDICT, _IN_TAIL = 30, 4


def hopeful(search: Search) -> Margin:
    """The least margin that the final replications might confirm, if the estimates are right."""
    each = search.final_replications / (len(_RUNGS) + 1)
    return Margin(0.0, _RUNGS[0] / math.sqrt(each) if each >= _FOR_A_VERDICT else 0.0)


def shortlist_margins(search: Search) -> list[Margin]:
    """Margins wide enough for the final replications to confirm, as many as those can judge.

    On a grid a cheaper point may be safe enough after all, so such points are listed too.
    """
    needed = float(_FOR_A_VERDICT)
    for limit in search.problem.limits:
        if limit.side.function == "quantile":
            tail = 1 - limit.side.level if limit.sign > 0 else limit.side.level
            needed = max(needed, _IN_TAIL / tail)
    rivals = max(int(search.final_replications / needed) - 1, 0)
    rungs = _RUNGS[:rivals]
    error = math.sqrt((len(rungs) + 1) / max(search.final_replications, 1))
    margins = [Margin(USUAL.errors, rung * error) for rung in rungs]
    cheaper = [hopeful(search), Margin(0.0)] if search.space.step.any() else []
    return cheaper[: rivals - len(rungs)] + margins
