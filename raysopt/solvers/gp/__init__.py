"""A search for costly simulators. docs/gp.md explains the method, and measures it."""

from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.batch import Batch, Steps
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver
from raysopt.model.spaces.space import Permutation
from raysopt.solvers.gp.planner import Planner
from raysopt.solvers.parts.cube import count_axes

MAX_AXES = 40


class GP(Solver):
    """Model the simulator by a Gaussian process, and observe where that teaches the most.

    It thinks for some milliseconds before each call, so it suits budgets of tens to hundreds.

    Example:
        >>> import raysopt as ro
        >>> problem = ro.Problem(lambda x, rng: x[0] ** 2 + rng.normal(), ro.Box([-5], [9]))
        >>> best = ro.optimize(problem, ro.get_solver("gp"), budget=30, workers=0, progress=False)
        >>> bool(abs(best.x[0]) < 0.5)
        True
    """

    name = "gp"
    revision = 2
    handles_constraints = True

    crn: bool = True
    """Whether a few points in a row share random numbers. The model learns how much that helps."""
    replications: Count = 1
    """The least number of observations of each point. More make for less thinking."""
    parallelism: Count | None = None
    """The number of workers to keep busy. By default the job's `parallelism`."""

    def objection(self, problem: Problem) -> str | None:
        if count_axes(problem.space) > MAX_AXES:
            return f"it takes at most {MAX_AXES} variables, a Choice counting once per option"
        if isinstance(problem.space, Permutation):
            return "it has no model of orders"
        if problem.state is not None:
            return "it needs a simulator that carries no state from one call to the next"
        return None

    def search(self, search: Search) -> Steps:
        if not count_axes(search.space):  # there is only one point
            yield Batch([search.start])
            return
        workers = self.parallelism or search.parallelism
        planner = Planner(search, workers, self.crn, self.replications)
        while True:
            planner.recommend()
            while visit := planner.next_visit():
                replications = visit.calls * search.block
                yield Batch([visit.point], replications, stream=visit.stream, wait=False)
            if not search.outstanding:
                return
            planner.seen.receive((yield search.oldest()))
