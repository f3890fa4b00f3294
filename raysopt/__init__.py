"""Experiments with noisy simulators, on Ray. Everything public is named here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from raysopt.version import __version__

# Imported on first use, so that `raysopt --help` does not wait for numba, pandas or Ray.
_PUBLIC = {
    "analysis.diff": ["diff"],
    "analysis.report": ["write_report"],
    "analysis.results": ["Results", "load"],
    "cluster.submission": ["Status", "Submission", "submissions"],
    "cluster.submit": ["submit"],
    "errors": ["RaysoptError", "RaysoptWarning", "SimulatorError"],
    "model.solving.batch": ["Batch", "Observed"],
    "model.solving.bridge": ["bridge"],
    "model.outputs": ["Output"],
    "model.problem": ["Problem"],
    "model.solving.schedules": ["Constant", "Geometric", "Power"],
    "model.solving.search": ["Search"],
    "model.solving.session": ["Session"],
    "model.solving.solver": ["Solver"],
    "model.spaces.space": ["Allocation", "Binary", "Box", "Finite", "Permutation"],
    "tracking.switching": ["Switching"],
    "model.spaces.variables": ["Choice", "Integer", "Real", "Variables"],
    "registry": ["get_solver"],
    "solvers.elitist": ["BanditEC", "GreedyEC"],
    "runner.api": ["observe", "run"],
    "kinds.calibrate.function": ["Fit", "calibrate"],
    "kinds.global_sensitivity.function": ["global_sensitivity"],
    "kinds.evaluate.function": ["evaluate"],
    "kinds.evaluate.sweep": ["sweep"],
    "kinds.optimize.function": ["Best", "optimize"],
    "kinds.pareto.function": ["pareto"],
    "kinds.select.function": ["Pick", "select_best"],
    "kinds.sensitivity.function": ["sensitivity"],
    "kinds.tradeoff.function": ["tradeoff"],
    "spec.job": ["Study"],
    "runner.plan": ["get_problem"],
}
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOME)

if TYPE_CHECKING:
    from raysopt.analysis.diff import diff
    from raysopt.analysis.report import write_report
    from raysopt.analysis.results import Results, load
    from raysopt.cluster.submission import Status, Submission, submissions
    from raysopt.cluster.submit import submit
    from raysopt.errors import RaysoptError, RaysoptWarning, SimulatorError
    from raysopt.kinds.calibrate.function import Fit, calibrate
    from raysopt.kinds.evaluate.function import evaluate
    from raysopt.kinds.evaluate.sweep import sweep
    from raysopt.kinds.global_sensitivity.function import global_sensitivity
    from raysopt.kinds.optimize.function import Best, optimize
    from raysopt.kinds.pareto.function import pareto
    from raysopt.kinds.select.function import Pick, select_best
    from raysopt.kinds.sensitivity.function import sensitivity
    from raysopt.kinds.tradeoff.function import tradeoff
    from raysopt.model.outputs import Output
    from raysopt.model.problem import Problem
    from raysopt.model.solving.batch import Batch, Observed
    from raysopt.model.solving.bridge import bridge
    from raysopt.model.solving.schedules import Constant, Geometric, Power
    from raysopt.model.solving.search import Search
    from raysopt.model.solving.session import Session
    from raysopt.model.solving.solver import Solver
    from raysopt.model.spaces.space import Allocation, Binary, Box, Finite, Permutation
    from raysopt.model.spaces.variables import Choice, Integer, Real, Variables
    from raysopt.registry import get_solver
    from raysopt.runner.api import observe, run
    from raysopt.runner.plan import get_problem
    from raysopt.solvers.elitist import BanditEC, GreedyEC
    from raysopt.spec.job import Study
    from raysopt.tracking.switching import Switching
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOME:
            raise AttributeError(f"module 'raysopt' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"raysopt.{_HOME[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return __all__
