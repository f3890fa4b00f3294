"""The solver protocol: ask for batches, learn their values, recommend a point."""

from dataclasses import replace
from typing import ClassVar, Literal

from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.settings import Settings
from raysopt.model.solving.batch import Steps
from raysopt.model.solving.search import Search
from raysopt.model.solving.session import Session, solver_name
from raysopt.model.spaces.space import Box, Space
from raysopt.model.spaces.variables import Variables


class Solver(Settings):
    """An algorithm and its settings, which are the fields of a subclass. See docs/solvers.md.

    Example:
        >>> class Scatter(Solver):
        ...     points: int = 20
        ...
        ...     def search(self, search):
        ...         seen = yield Batch(search.sample(self.points), replications=5, crn=True)
        ...         search.recommend(seen.points[seen.means.argmin()])
        >>> optimize("inventory", Scatter(points=10), budget=500, workers=0).ended_by
        'solver'
    """

    name: ClassVar[str] = ""
    #: Raise this whenever the same settings would ask for other points, so that stored
    #: results are not mixed with new ones.
    revision: ClassVar[int] = 1
    #: The kinds of space that it can search.
    spaces: ClassVar[tuple[type[Space], ...]] = (Space,)
    #: The diagnostics that are in the objective's units, and so get their sign back.
    signed: ClassVar[tuple[str, ...]] = ("estimate",)
    #: Whether it searches under constraints on outputs. If not, such a problem is refused.
    handles_constraints: ClassVar[bool] = False

    def search(self, search: Search) -> Steps:
        """Yield batches and receive their observations, until done or out of budget."""
        raise NotImplementedError

    def objection(self, problem: Problem) -> str | None:
        """Why this solver does not suit `problem`, if it does not: "it needs ..."."""
        space = problem.space
        all_real = isinstance(space, Variables) and not space.step.any()  # a box with names
        if isinstance(space, self.spaces) or (all_real and Box in self.spaces):
            return None
        return f"it searches only {' or '.join(kind.__name__ for kind in self.spaces)} spaces"

    def _prepare(self, problem: Problem) -> Problem:
        """The problem as this solver runs it. It may gain outputs, and is otherwise the same."""
        return problem

    def start(
        self,
        problem: Problem | Space,
        *,
        budget: int = 2**62,
        seed: int = 0,
        sense: Literal["min", "max"] | None = None,
    ) -> Session:
        """Begin a search whose loop you drive yourself, by `ask` and `tell`.

        Args:
            problem: A `Problem`, or only a space, since you make the observations.
            budget: The most observations that it may ask for. By default there is no end.
            seed: Decides the solver's own random numbers.
            sense: "min" or "max", in place of the problem's.

        Example:
            >>> get_solver("spsa").start(Box([-5], [5]), budget=100).ask().size
            2
        """
        if isinstance(problem, Space):
            problem = Problem(_observed_by_caller, problem, name="session")
        if sense is not None and sense != problem.sense:
            problem = replace(problem, sense=sense)
        if reason := refusal(self, problem):
            raise RaysoptError(f"{solver_name(self)} cannot search {problem.space!r}: {reason}.")
        return Session(self, Search(problem, budget, seed))


def refusal(solver: Solver, problem: Problem) -> str | None:
    """Why a solver cannot search a problem, if it cannot."""
    if problem.limits and not solver.handles_constraints:
        return f"it does not handle constraints on outputs, such as {problem.limits[0].text!r}"
    return solver.objection(problem)


def _observed_by_caller(x: object) -> float:
    raise RaysoptError("This problem has no simulator: its observations come through `tell`.")
