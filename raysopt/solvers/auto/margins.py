"""How far inside its limits a point is kept, and which points the final replications judge."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raysopt.model.solving.search import MAX_SHORTLIST, Search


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
#: A point with less chance than this of being the optimum is not worth a place on the list.
_LEAST_CHANCE = 0.02


def hopeful(search: Search) -> Margin:
    """The least margin that the final replications might confirm, if the estimates are right."""
    each = search.final_replications / (len(_RUNGS) + 1)
    return Margin(0.0, _RUNGS[0] / math.sqrt(each) if each >= _FOR_A_VERDICT else 0.0)


def shortlist(
    search: Search,
    best_with: Callable[[Margin], np.ndarray],
    points: np.ndarray | None = None,
    chances: np.ndarray | None = None,
) -> None:
    """List as many rivals of the recommendation as the final replications can judge.

    First come the best points with margins wide enough to be confirmed. Then come the `points`
    with the best `chances` of being the optimum, which may be too near a limit for that.
    """
    if not search.problem.limits:
        return
    sides = [limit.side for limit in search.problem.limits]
    needed = max(_FOR_A_VERDICT, *(side.replications(_IN_TAIL) for side in sides))
    room = max(min(search.final_replications // needed, MAX_SHORTLIST) - 1, 0)
    rungs, bold = _RUNGS[:room], []
    if points is not None and chances is not None:
        likeliest = [points[i] for i in np.argsort(-chances) if chances[i] >= _LEAST_CHANCE]
        bold = [x for x in likeliest if (x != search.x).any()][: room - len(rungs)]
    error = math.sqrt((1 + len(rungs) + len(bold)) / max(search.final_replications, 1))
    rivals = [*bold, *(best_with(Margin(USUAL.errors, rung * error)) for rung in rungs)]
    search.shortlist(list({x.tobytes(): x for x in rivals if (x != search.x).any()}.values()))
