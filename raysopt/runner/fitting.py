"""What the kinds share that fit a model to calls all over the space."""

from typing import ClassVar

from raysopt.analysis.findings import findings_of
from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError, within
from raysopt.model.problem import Problem
from raysopt.procedures.record import Row
from raysopt.runner.kind import Kind, Plan
from raysopt.spec.entries import Resolved
from raysopt.spec.job import OnError


class Fitting(Kind):
    has_plain_addresses: ClassVar[bool] = True
    needs_objective: ClassVar[bool] = False
    #: The fewest calls that it can learn from, and the most that it can hold.
    budgets: ClassVar[tuple[int, int]]

    on_error: OnError = "skip"
    """Whether a failed observation ends its run, or is recorded and passed over."""

    def calls_for(self, problem: Resolved[Problem], budget: int | None) -> int:
        """The problem's own budget, or else the job's."""
        if problem.instance.state is not None:
            raise RaysoptError(
                f"A job of kind {self.kind} needs calls that are independent of each other, and "
                f"{problem.label} carries state. Let each call make a whole run."
            )
        budget, (least, most) = problem.entry.budget or budget, self.budgets
        if budget is None:
            raise RaysoptError(f"A job of kind {self.kind} needs a budget: add it, such as 4000.")
        if not least <= budget <= most:
            with within("budget"):
                raise RaysoptError(f"budget should be {least:,} to {most:,} calls, not {budget:,}.")
        return budget


def finished(plan: Plan, results: Results) -> Row:
    """The findings for the job's one problem."""
    for found in findings_of(results, plan.pairs[0].labels[0]).values():
        return found
    raise RaysoptError(
        "The job was stopped before it had a result. Run it again into the same folder to carry on."
    )
