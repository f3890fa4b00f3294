"""CMA-ES from pycma, as `pycma`. It needs the extra `pycma`."""

from collections.abc import Collection
from typing import Any

import numpy as np
from pydantic import Field

from raysopt.adapters.black_box import FIRST_STEP, BlackBox, BlackBoxSolver, Variable, is_counted
from raysopt.adapters.library import PYCMA
from raysopt.adapters.solver import ORDERED, unsuited
from raysopt.model.problem import Problem

#: It neither seeds itself, nor looks at the clock, nor touches a file or the terminal.
_FIXED = {"seed": np.nan, "timeout": np.inf, "verbose": -9, "verb_log": 0, "signals_filename": ""}
_FROM_THE_SPACE = ("bounds", "CMA_stds", "integer_variables", "randn")
#: These tests would take noise, or ties on common random numbers, for convergence.
_UNDER_NOISE = {"tolfun": 0, "tolfunhist": 0, "tolflatfitness": np.inf, "tolstagnation": 0}


class Pycma(BlackBoxSolver):
    """CMA-ES, which recommends its mean. Its other settings are pycma's options."""

    source, module, prefix = PYCMA, "cma", "pycma"
    revision = 2
    needs_two_variables = True

    sigma0: float = Field(FIRST_STEP, gt=0)
    """The first standard deviation, as a share of each variable's range."""

    def objection(self, problem: Problem) -> str | None:
        return unsuited(problem.space, *ORDERED)

    def option_names(self) -> Collection[str]:
        return self.load().CMAOptions().keys() - {*_FIXED, *_FROM_THE_SPACE}

    def is_unscaled(self, variable: Variable) -> bool:
        return is_counted(variable)

    def minimise(self, box: BlackBox) -> None:
        options: dict[str, Any] = {
            "bounds": [box.lower.tolist(), box.upper.tolist()],
            "CMA_stds": box.width,
            "integer_variables": np.flatnonzero(box.unscaled).tolist(),
            "maxiter": np.inf,
        }
        if not box.search.problem.deterministic:
            options |= _UNDER_NOISE
        options |= self.options | _FIXED
        strategy = self.load().CMAEvolutionStrategy(box.start, self.sigma0, options)
        while not strategy.stop():
            proposals = strategy.ask()
            means = box.means(proposals)
            with np.errstate(invalid="ignore"):  # it takes the remainder of an infinite bound
                strategy.tell(proposals, means)
            box.recommend(strategy.result.xfavorite)
