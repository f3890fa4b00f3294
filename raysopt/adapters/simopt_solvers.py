"""SimOpt's solvers, as `simopt:ASTRODF`. They need the extra `simopt`."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from pydantic import ValidationError

from raysopt.adapters.library import SIMOPT
from raysopt.adapters.simopt import (
    factor_names,
    generator_states,
    new_generator,
    refusal,
    with_gradients,
)
from raysopt.adapters.simopt_view import ProblemView, Stream
from raysopt.adapters.solver import LibrarySolver, unsuited
from raysopt.model.problem import Problem
from raysopt.model.solving.bridge import Observe
from raysopt.model.solving.search import Search
from raysopt.model.spaces.space import Space

#: Each solver's module and class. Importing them all, as `simopt.directory` does, takes seconds.
_CLASSES = {
    "ADAM": ("adam", "ADAM"),
    "ALOE": ("aloe", "ALOE"),
    "ASTRODF": ("astrodf", "ASTRODF"),
    "DASSO": ("dasso", "DASSO"),
    "FCSA": ("fcsa", "FCSA"),
    "NELDMD": ("neldmd", "NelderMead"),
    "RNDSRCH": ("randomsearch", "RandomSearch"),
    "SPSA": ("spsa", "SPSA"),
    "STRONG": ("strong", "STRONG"),
}
_TAKE_GRADIENTS = ("ADAM", "ALOE", "ASTRODF", "FCSA")
#: SimOpt gives each solver this many generators of its own.
_GENERATORS = 3
#: DASSO inverts a dense matrix with a row for each point of a group of variables.
_LARGEST_GROUP = 2000


class SimOpt(LibrarySolver):
    """SimOpt's ASTRODF, STRONG, NELDMD, RNDSRCH, SPSA, ADAM, ALOE, DASSO or FCSA, on SimOpt's
    common random numbers. Its other settings are its factors.
    """

    source, module, prefix = SIMOPT, "simopt.base", "simopt"
    draws_globally = False

    use_gradients: bool = True
    """Whether it gets the gradients of a SimOpt problem that has them."""

    @classmethod
    def methods(cls) -> Collection[str]:
        return _CLASSES

    def option_names(self) -> Collection[str]:
        return factor_names(self._kind)

    def try_options(self) -> None:
        try:
            self._kind(fixed_factors=self.options)
        except ValidationError as invalid:
            raise refusal(self.method, invalid) from None

    @property
    def handles_constraints(self) -> bool:  # type: ignore[override]
        return self.method in ("FCSA", "RNDSRCH")

    def objection(self, problem: Problem) -> str | None:
        space = problem.space
        if not problem.has_a_mean_objective:
            return "it optimises only a mean"
        if self.method == "FCSA" and not problem.limits:
            return "it needs constraints on outputs"
        if self.method == "RNDSRCH":
            return None
        if self.method == "DASSO":
            return unsuited(space, "integer", bounded=True) or self._too_large(space)
        if self.method == "NELDMD" and _is_partly_bounded(space):
            return "it cannot build a simplex from both finite and infinite ranges"
        return unsuited(space, "real")

    def _prepare(self, problem: Problem) -> Problem:
        return with_gradients(problem) if self._takes_gradients else problem

    def loop(self, search: Search, observe: Observe) -> None:
        solver = self._kind(fixed_factors=self.options)
        view = ProblemView(search, observe, solver, self._takes_gradients)
        if not view.dim:
            return
        if self.method == "NELDMD":
            if search.budget < solver.config.r * (view.dim + 1):
                return  # its first simplex does not fit, for which it would raise an error
            if search.space.bounded:
                _fit_first_simplex(view, search, solver.config)
        solver.attach_rngs(list(map(new_generator, generator_states(search.rng, _GENERATORS))))
        solver.solution_progenitor_rngs = [Stream()]
        search.used_gradients = view.gradient_available
        recommended = solver.run(view)["solution"]
        if len(recommended):
            search.recommend(view.point(recommended.iloc[-1]))

    @property
    def _kind(self) -> Any:
        module, name = _CLASSES[self.method]
        return getattr(SIMOPT.load(f"simopt.solvers.{module}"), name)

    @property
    def _takes_gradients(self) -> bool:
        return self.use_gradients and self.method in _TAKE_GRADIENTS

    def _too_large(self, space: Space) -> str | None:
        d = space.dimension
        groups = self.options.get("decomposition") or [range(d // 2), range(d // 2, d)]
        if sorted(i for group in groups for i in group) != list(range(d)) or not all(groups):
            return "it needs two or more variables, each in one group of its `decomposition`"
        levels = space.upper - space.lower + 1
        if max(math.prod(int(levels[i]) for i in group) for group in groups) > _LARGEST_GROUP:
            return f"a group of its `decomposition` may have at most {_LARGEST_GROUP:,} points"
        return None


def _is_partly_bounded(space: Space) -> bool:
    has_both = np.isfinite(space.lower).any() and np.isfinite(space.upper).any()
    return bool(has_both) and not space.bounded


def _fit_first_simplex(view: ProblemView, search: Search, config: Any) -> None:
    """NELDMD means to step down from a start that is near an upper bound, but raises an error.

    So it sees those variables mirrored. A start on a bound, which fails too, is moved just inside.
    """
    space, margin = search.space, 2 * config.sensitivity
    start = search.start.clip(space.lower + margin, space.upper - margin)
    step = config.initial_spread * (space.upper - space.lower)
    view.orient(start, mirrored=start + step > space.upper - margin)
