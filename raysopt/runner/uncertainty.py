"""The key of the kinds whose answer is observed again under draws of the uncertain inputs."""

from raysopt.errors import RaysoptError, within
from raysopt.model.problem import Problem
from raysopt.model.settings import Natural
from raysopt.procedures.nested import least_nested
from raysopt.runner.kind import Kind

_MOST = 20_000
_WITHOUT_BUDGET = 1000


class NestedReplications(Kind):
    nested_replications: Natural | None = None
    """With uncertain inputs: the part of the budget that finds the chance that each limit truly
    holds at the answer. By default 20%, 10% without limits, and 1,000 without a budget."""

    @within("nested_replications")
    def nested_share(self, problem: Problem, budget: int | None, taken: int) -> int:
        """`taken` observations of the budget are needed for something else."""
        given, least = self.nested_replications, least_nested(problem)
        if given is None:
            share = budget // (5 if problem.limits else 10) if budget else _WITHOUT_BUDGET
            fits = 0 < least <= share and (budget is None or 2 * share <= budget - taken)
            return max(min(share, _MOST), least) if fits else 0
        if given and not least:
            raise RaysoptError(
                "nested_replications is for a problem with `uncertain` inputs, and without state."
            )
        if 0 < given < least:
            raise RaysoptError(f"nested_replications should be 0, or at least {least:,}.")
        if given and budget and given + taken >= budget:
            raise RaysoptError(
                f"nested_replications ({given:,}) must leave more of the budget ({budget:,})."
            )
        return given
