"""Bayesian adaptive direct search from PyBADS, as `pybads`. It needs the extra `pybads`."""

import logging
from collections.abc import Collection
from typing import Any

import numpy as np

from raysopt.adapters.black_box import BlackBox, BlackBoxSolver, Variable
from raysopt.adapters.library import PYBADS
from raysopt.adapters.solver import unsuited
from raysopt.model.problem import Problem
from raysopt.model.settings import Count

_FIXED = {"display": "off", "show_tips": False, "specify_target_noise": False}
_FROM_THE_RUN = ("max_fun_evals", "output_fcn", "random_seed", "useroptions")
#: The noise is estimated from this many points, if the budget pays for five times as many.
_DRAWS = 4
#: Its model cannot represent noise above 148, and an estimate may be a third of the truth.
_MOST_NOISE = 50.0


class Pybads(BlackBoxSolver):
    """PyBADS, which recommends its incumbent. Its other settings are PyBADS's options."""

    source, module, prefix = PYBADS, "pybads", "pybads"
    revision = 2

    replications: Count = 1
    """Observations of each point."""
    crn: bool = False
    """Whether all points share random numbers. Its model takes noise to be independent."""

    def objection(self, problem: Problem) -> str | None:
        return unsuited(problem.space, "real")

    def option_names(self) -> Collection[str]:
        return set(self._example({}).options) - {*_FIXED, *_FROM_THE_RUN}

    def try_options(self) -> None:
        self._example({k: v for k, v in self.options.items() if k != "periodic_vars"})

    def is_unscaled(self, variable: Variable) -> bool:
        return True  # it chooses its own scales

    def minimise(self, box: BlackBox) -> None:
        noise = self._noise_size(box)
        unit = noise[0] if noise and noise[0] > _MOST_NOISE else 1.0
        options = {
            "uncertainty_handling": not box.search.problem.deterministic,
            "noise_final_samples": 0,  # they only estimate the answer's value, as scoring does
            **self.options,
            "noise_size": [noise[0] / unit, *noise[1:]] if noise else None,
            "max_fun_evals": box.evaluations,
            "random_seed": box.seed(),
            "output_fcn": lambda x, *_: box.recommend(x),
        }
        closed = np.isfinite(box.upper - box.lower)
        low = np.where(closed, box.lower, np.maximum(box.lower, box.start - box.width / 2))
        high = np.where(closed, box.upper, np.minimum(box.upper, box.start + box.width / 2))
        bounds = box.lower, box.upper, low, high
        bads = self._build(lambda x: box.mean(x) / unit, box.start, *bounds, options=options)
        box.recommend(bads.optimize()["x"])

    def _noise_size(self, box: BlackBox) -> list[float]:
        """The user's `noise_size` as a list, or else an estimate. It is empty if there is none."""
        if self.options.get("noise_size") is not None:
            return np.ravel(self.options["noise_size"]).tolist()
        noisy = self.options.get("uncertainty_handling", not box.search.problem.deterministic)
        if not noisy or self.crn or box.evaluations < 5 * _DRAWS:
            return []
        estimate = box.noise(_DRAWS)
        return [estimate] if estimate else []

    def _example(self, options: dict[str, Any]) -> Any:
        return self._build(sum, [0.0], -1, 1, -1, 1, options=options | {"random_seed": 0})

    def _build(self, *arguments: Any, options: dict[str, Any]) -> Any:
        handlers = logging.root.handlers.copy()
        try:
            return self.load().BADS(*arguments, options=options | _FIXED)
        finally:
            logging.root.handlers[:] = handlers  # it sends all of the program's logging to stdout
