"""Nevergrad's optimizers, as `nevergrad:TBPSA`. They need the extra `nevergrad`."""

from collections.abc import Collection
from typing import Any

import numpy as np

from raysopt.adapters.black_box import FIRST_STEP, BlackBox, BlackBoxSolver, Variable
from raysopt.adapters.library import NEVERGRAD
from raysopt.adapters.solver import ORDERED, unsuited
from raysopt.model.problem import Problem
from raysopt.model.settings import Count

#: In standard deviations of a point's observations.
_CLEARLY = 6


class Nevergrad(BlackBoxSolver):
    """An optimizer of Nevergrad, such as TBPSA. Its other settings are those of its family."""

    source, module, prefix = NEVERGRAD, "nevergrad", "nevergrad"
    revision = 2
    needs_two_variables = True  # for its CMA-ES, which many of its optimizers use

    replications: Count = 1
    """Observations of each point."""
    crn: bool = False
    """Whether all points share random numbers. Its rules for noise expect that they do not."""

    @classmethod
    def methods(cls) -> Collection[str]:
        return list(cls.load().optimizers.registry)

    def objection(self, problem: Problem) -> str | None:
        return unsuited(problem.space, *ORDERED, "choice")

    def option_names(self) -> Collection[str]:
        registered = self.load().optimizers.registry[self.method]
        return () if isinstance(registered, type) else registered.config()

    def try_options(self) -> None:
        self._optimizer()

    def is_unscaled(self, variable: Variable) -> bool:
        """These become a Choice, which its discrete optimizers also expect for a bit."""
        is_bit = variable["type"] == "integer" and (variable["lower"], variable["upper"]) == (0, 1)
        return is_bit or variable["type"] == "choice"

    def minimise(self, box: BlackBox) -> None:
        groups = _groups(box)
        places = np.argsort(np.concatenate(groups))

        def vector(candidate: Any) -> np.ndarray:
            return np.hstack(candidate.value)[places]

        parts = [self._parameter(box, group) for group in groups]
        is_array = len(parts) == 1 and not box.unscaled.any()
        parameters = parts[0] if is_array else self.load().p.Tuple(*parts)
        parameters.random_state = np.random.RandomState(box.seed())
        parameters.function.deterministic = self.crn or box.search.problem.deterministic
        optimizer = self._optimizer()(parameters, budget=box.evaluations)
        candidate = optimizer.ask()
        for left in reversed(range(box.evaluations)):
            optimizer.tell(candidate, box.mean(vector(candidate)))
            if left:  # asking first waits for an optimizer that thinks in a thread of its own
                candidate = optimizer.ask()
            box.recommend(vector(_recommendation(optimizer)))

    def _optimizer(self) -> Any:
        registered = self.load().optimizers.registry[self.method]
        if not self.options:
            return registered
        return type(registered)(**registered.config() | self.options)

    def _parameter(self, box: BlackBox, group: np.ndarray) -> Any:
        kinds, first = self.load().p, group[0]
        if box.unscaled[first]:
            choice = kinds.Choice(range(int(box.upper[first]) + 1))
            choice.value = int(box.start[first])
            return choice
        array = kinds.Array(init=box.start[group]).set_mutation(sigma=FIRST_STEP)
        lower = box.lower[group] if np.isfinite(box.lower[first]) else None
        upper = box.upper[group] if np.isfinite(box.upper[first]) else None
        return array if lower is None and upper is None else array.set_bounds(lower, upper)


def _recommendation(optimizer: Any) -> Any:
    """Its own recommendation, unless that is a clearly worse point that it happened to try twice.

    Told of noise, it prefers any repeated point, and clipping to the bounds repeats points.
    """
    recommended, bests = optimizer.recommend(), optimizer.current_bests
    cautious, least = bests["pessimistic"], bests["average"]
    is_worse = cautious.mean - least.mean > _CLEARLY * np.sqrt(cautious.variance)
    return least.parameter if is_worse and recommended is cautious.parameter else recommended


def _groups(box: BlackBox) -> list[np.ndarray]:
    """The indices of the variables in each of Nevergrad's parameters.

    An array holds those that are bounded on the same sides, since Nevergrad would take an infinite
    bound for a range to sample from. Each choice is a parameter of its own.
    """
    sides = np.isinf(box.lower) + 2 * np.isinf(box.upper)
    arrays = [np.flatnonzero((sides == kind) & ~box.unscaled) for kind in range(4)]
    choices = np.flatnonzero(box.unscaled).reshape(-1, 1)
    return [*filter(len, arrays), *choices]
