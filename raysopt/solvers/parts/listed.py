"""What the solvers that keep a number for every point have in common."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from raysopt.model.problem import Problem
from raysopt.model.solving.buffers import Buffers, drive
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver, Steps
from raysopt.model.spaces.space import MAX_LISTED
from raysopt.solvers.parts.tally import VALUE, WEIGHT, Tally, new_tally


class ListedSolver(Solver):
    """A solver for any space that is small enough to list, static or changing."""

    signed = ("realized",)

    mu: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The constant step for tracking a moving optimum: the solver remembers about 1/mu steps.
    By default it forgets nothing, which suits a problem that does not change."""

    def objection(self, problem: Problem) -> str | None:
        if problem.space.size > MAX_LISTED:
            return f"it needs a discrete space of at most {MAX_LISTED:,} points"
        return None

    def _drive(
        self,
        search: Search,
        begin: Callable[[Buffers, Tally], Iterator[None]],
        groups: Sequence[int],
    ) -> Steps:
        """Run `begin` on the feasible points: the start first, and the rest in random order.

        A tie goes to the earlier point, so the order of the user's list favours none.
        """
        points = search.space.points
        order = search.rng.permutation(np.flatnonzero(search.feasible(points)))
        order = order[np.argsort((points[order] != search.start).any(axis=1), kind="stable")]
        tally = new_tally(points[order], self.mu)

        def diagnostics(buffers: Buffers) -> dict[str, float]:
            if not (total := tally.totals[WEIGHT]):
                return {}
            shares = np.zeros(len(points))
            shares[order] = tally.weights / total  # (15)
            places = [(points == x).all(axis=1).argmax() for x in buffers.points]
            return {
                "realized": tally.totals[VALUE] / total,  # (13)
                **{f"share[{i}]": shares[i] for i in search.problem._watched},
                **{f"next[{k}]": place for k, place in enumerate(places)},
            }

        def started(buffers: Buffers) -> Iterator[None]:
            search.diagnostics = lambda: diagnostics(buffers)
            return begin(buffers, tally)

        return drive(search, started, groups)
