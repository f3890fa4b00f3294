"""SciPy's derivative-free methods, as `scipy:COBYLA`."""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from raysopt.adapters.black_box import FIRST_STEP, BlackBox, BlackBoxSolver
from raysopt.adapters.library import SCIPY
from raysopt.adapters.solver import ORDERED, unsuited
from raysopt.model.problem import Problem

#: The methods of `minimize`, with the options that a user may set.
_LOCAL = {
    "Nelder-Mead": ("xatol", "fatol", "adaptive"),
    "Powell": ("xtol", "ftol"),
    "COBYLA": ("rhobeg", "tol"),
    "COBYQA": ("initial_tr_radius", "final_tr_radius"),
}
#: The functions that search a whole box.
_GLOBAL = {
    "differential_evolution": (
        *("strategy", "popsize", "tol", "atol", "mutation", "recombination", "init", "polish"),
    ),
    "dual_annealing": ("initial_temp", "restart_temp_ratio", "visit", "accept", "no_local_search"),
}
#: Nelder-Mead's default tolerance, below which a new simplex would count as converged.
_LEAST_STEP = 1e-4


class Scipy(BlackBoxSolver):
    """SciPy's COBYLA, COBYQA, Nelder-Mead, Powell, differential_evolution or dual_annealing.
    Its other settings are the method's options.
    """

    source, module, prefix = SCIPY, "scipy.optimize", "scipy"
    revision = 2

    @classmethod
    def methods(cls) -> Collection[str]:
        return [*_LOCAL, *_GLOBAL]

    def objection(self, problem: Problem) -> str | None:
        kinds = ORDERED if self.method == "differential_evolution" else ("real",)
        bounded = self.method in _GLOBAL
        return unsuited(problem.space, *kinds, bounded=bounded)

    def option_names(self) -> Collection[str]:
        return (_LOCAL | _GLOBAL)[self.method]

    def minimise(self, box: BlackBox) -> None:
        optimize, mean = self.load(), _KeepsBest(box)
        bounds = optimize.Bounds(box.lower, box.upper)
        if self.method in _GLOBAL:
            search = getattr(optimize, self.method)
            settings = {"maxiter": box.evaluations, "rng": box.seed()} | self.options
            search(mean, bounds, x0=box.start, **settings)
            return
        function = _without_lock(mean) if self.method == "COBYQA" else mean
        step = FIRST_STEP
        while step > _LEAST_STEP:
            options = self._first_steps(box, mean.best, step) | self.options
            optimize.minimize(
                function, mean.best, method=self.method, bounds=bounds, options=options
            )
            # Clipping to a bound flattens a simplex for good, so these two start with a new one.
            on_a_bound = ((mean.best == box.lower) | (mean.best == box.upper)).any()
            if not (on_a_bound and self.method in ("Nelder-Mead", "COBYLA")):
                return
            step /= 4

    def _first_steps(self, box: BlackBox, start: np.ndarray, step: float) -> dict[str, Any]:
        """The size of the first steps, and a limit on calls in place of SciPy's own."""
        limit = max(box.evaluations, len(start) + 2)  # COBYLA takes no less
        if self.method == "COBYLA":
            return {"rhobeg": step, "maxiter": limit}
        options: dict[str, Any] = {"maxfev": limit, "maxiter": limit}
        if self.method == "COBYQA":
            options["initial_tr_radius"] = step
        if self.method == "Nelder-Mead":
            steps = np.where(start + step <= box.upper, step, -step)
            options["initial_simplex"] = np.vstack([start, start + np.diag(steps)])
            if not self.crn:  # its values never agree, even once the simplex is a single point
                options["fatol"] = np.inf
        return options


class _KeepsBest:
    """The function to minimise, which recommends each point that is the best so far.

    SciPy reports only after a generation or a sweep, and the budget may end before the first.
    """

    def __init__(self, box: BlackBox) -> None:
        self._box, self._least, self.best = box, math.inf, box.start

    def __call__(self, x: np.ndarray) -> float:
        mean = self._box.mean(x)
        if mean < self._least:
            self._least, self.best = mean, x.copy()
            self._box.recommend(x)
        return mean


def _without_lock(mean: Callable[[Any], float]) -> Callable[[Any], float]:
    """SciPy holds a lock throughout COBYQA, for which a second run in this thread would wait."""
    lock = SCIPY.load("scipy.optimize._cobyqa_py").COBYQA_LOCK

    def unlocked(x: Any) -> float:
        lock.release()
        try:
            return mean(x)
        finally:
            lock.acquire()

    return unlocked
