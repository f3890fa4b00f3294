"""The conformance suite: what every solver must do, plug-ins too."""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import raysopt as ro
from raysopt.engine.global_state import global_generators_kept
from raysopt.engine.isolation.shipping import pack
from raysopt.engine.run import Run, Series
from raysopt.engine.simulator import Simulator
from raysopt.model.spaces.space import Space
from raysopt.procedures.record import Common
from raysopt.procedures.search import SearchRun

__all__ = ["CHECKS", "check_solver"]

_SPACES = [
    ro.Box([-2, 0, 100], [3, 0.5, 900]),
    ro.Finite([[a, b] for a in (0.5, 1, 4) for b in range(4)]),
    ro.Binary(6),
    ro.Allocation(3, 5),
    ro.Variables(a=ro.Real(0.01, 10, log=True), n=ro.Integer(1, 6), c=ro.Choice(["p", "q", "r"])),
    ro.Variables(a=ro.Real(0, 1), b=ro.Real(-5, 5)),
    ro.Variables(n=ro.Integer(1, 6), c=ro.Choice(["p", "q"])),
]


class _Bowl:
    """A noisy bowl on any space, which remembers where it was called."""

    def __init__(self, space: Space, sign: float = 1, fails: float = 0) -> None:
        self.space, self.sign, self.fails = space, sign, fails
        self.calls: list[np.ndarray] = []

    def units(self, x: Any) -> np.ndarray:
        vector = self.space.encode(x) if isinstance(x, dict) else np.asarray(x, dtype=float)
        return self.space.to_unit(vector)

    def __call__(self, x: Any, rng: np.random.Generator) -> float:
        self.calls.append(x)
        if self.fails and (rng.random() < self.fails or self.units(x)[0] > 0.8):
            raise ValueError("a planned failure")
        return self.sign * float(self.mean(x) + 0.05 * rng.normal())

    def mean(self, x: Any) -> float:
        return float(((self.units(x) - 0.3) ** 2).mean())

    def allows(self, x: Any) -> bool:
        return bool(self.units(x)[:2].sum() < 1.1)


def _suited(solver: ro.Solver) -> Iterator[tuple[Space, int]]:
    """Each kind of space that the solver takes, with a budget for a few of its batches."""
    spaces = [s for s in _SPACES if not solver.objection(_problem(_Bowl(s)))]
    _require(bool(spaces), "it refuses every kind of space")
    for space in spaces:
        yield space, max(300, 3 * _first_batch(solver, space))


def _first_batch(solver: ro.Solver, space: Space) -> int:
    for budget in (300, 100_000):  # a solver may size its batches by the budget
        if batch := solver.start(space, budget=budget).ask():
            return batch.size
    return 0


def _problem(bowl: _Bowl, **keywords: Any) -> ro.Problem:
    return ro.Problem(bowl, bowl.space, name="bowl", version=1, **keywords)


def _optimize(problem: ro.Problem, solver: ro.Solver, budget: int, **keywords: Any) -> ro.Best:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ro.RaysoptWarning)
        return ro.optimize(problem, solver, budget=budget, workers=0, progress=False, **keywords)


def _path(best: ro.Best) -> bytes:
    return np.stack(list(best.trace.x)).tobytes()


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise AssertionError(f"The solver does not conform: {otherwise}.")


def keeps_to_its_budget(solver: ro.Solver) -> None:
    for space, enough in _suited(solver):
        for budget in {1, 5, max(1, _first_batch(solver, space) - 1), enough}:
            bowl = _Bowl(space)
            best = _optimize(_problem(bowl), solver, budget, final_replications=0)
            _require(
                len(bowl.calls) == best.observations <= budget,
                f"it made {len(bowl.calls)} calls of {budget}, and reported {best.observations}",
            )
            _require(budget < enough or best.observations > 0, f"it observed nothing of {space}")


def stays_feasible(solver: ro.Solver) -> None:
    for space, budget in _suited(solver):
        bowl = _Bowl(space)
        best = _optimize(_problem(bowl, feasible=bowl.allows), solver, budget)
        for x in [*bowl.calls, *map(space.decode, best.trace.x)]:
            _require(bowl.allows(x), f"it used {x}, which is not feasible")
            space.encode(x)


def survives_failures(solver: ro.Solver) -> None:
    for space, budget in _suited(solver):
        bowl = _Bowl(space, fails=0.1)
        best = _optimize(_problem(bowl), solver, budget, on_error="skip")
        _require(best.failures > 0 and best.observations == len(bowl.calls), "it lost count")
        _require(bowl.units(best.x)[0] <= 0.8, f"it recommends {best.x}, where every call fails")


def maximises_as_it_minimises(solver: ro.Solver) -> None:
    for space, budget in _suited(solver):
        least = _optimize(_problem(_Bowl(space)), solver, budget)
        most = _optimize(_problem(_Bowl(space, -1), sense="max"), solver, budget)
        _require(_path(least) == _path(most), f"on {space}, max of -f differs from min of f")
        _require(least.estimate == -most.estimate, "its estimates differ in more than their sign")


def takes_blocks(solver: ro.Solver) -> None:
    space, budget = next(_suited(solver))
    bowl = _Bowl(space)
    problem = replace(
        _problem(bowl), block=3, simulate=lambda x, rng: [bowl(x, rng) for _ in range(3)]
    )
    best = _optimize(problem, solver, 3 * budget)
    _require(0 < len(bowl.calls) == best.observations <= 3 * budget, "it miscounts blocks")


def repeats_in_another_process(solver: ro.Solver) -> None:
    here = _paths(solver)
    script = "from raysopt.testing import _repeat; _repeat()"
    child = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps((pack(solver, "The solver"), here)),
        env=os.environ | {"PYTHONHASHSEED": "random"},
        capture_output=True,
        check=False,
    )
    _require(child.returncode == 0, f"another process got other results. {child.stderr.decode()}")


def _paths(solver: ro.Solver) -> list[bytes]:
    return [_path(_optimize(_problem(_Bowl(s)), solver, n, seed=7)) for s, n in _suited(solver)]


def _repeat() -> None:
    parcel, expected = pickle.load(sys.stdin.buffer)
    sys.exit(_paths(parcel.open()) != expected)


def refuses_other_spaces_up_front(solver: ro.Solver) -> None:
    for space in _SPACES:
        bowl = _Bowl(space)
        if solver.objection(_problem(bowl)):
            try:
                _optimize(_problem(bowl), solver, 100)
            except ro.RaysoptError as error:
                _require("auto" in str(error) and not bowl.calls, f"its refusal is: {error}")
            else:
                _require(False, f"it objects to {space}, and was run on it all the same")


def goes_downhill(solver: ro.Solver) -> None:
    space, budget = next(_suited(solver))
    bowl = _Bowl(space)
    usual = np.median(
        [bowl.mean(space.decode(x)) for x in space.sample(np.random.default_rng(0), 99)]
    )
    uphill = 0
    for seed in range(3):
        best = _optimize(_problem(bowl), solver, budget, seed=seed)
        start = space.decode(best.trace.x.iloc[0])
        uphill += bowl.mean(best.x) > max(bowl.mean(start), usual)
    _require(uphill < 2, "it ends worse than it starts. It should minimise what it is given")


def repeats_in_any_order(solver: ro.Solver) -> None:
    """Batches in flight come back in any order, and a resumed run takes them from its journal."""
    space, budget = next(_suited(solver))
    problem = _problem(_Bowl(space))
    search = SearchRun(Common(0, True, "problem"), solver, budget, (0, budget), 1.0)
    series, rng = Series(problem, search, [0], budget, False), np.random.default_rng(0)

    def perform(at_once: int, journal: Any) -> Run:
        run, simulator = Run(series, 0, journal), Simulator(problem, False)
        out: list[tuple[int, Any]] = []
        run.log_all = True
        while run.request is not None:
            while run.wanted and len(out) < at_once:
                out.append(run.take(budget // at_once + 1))
            start, piece = out.pop(rng.integers(len(out)))
            np.random.random(at_once)  # as another run in the same process may
            run.receive(start, piece, simulator.observe(piece))
        _require(run.result.run["status"] == "done", f"it failed. {run.result.run['error']}")
        return run

    with global_generators_kept():
        first = perform(1, None)
        journal = first.log.drain()
        second = perform(50, journal.slice(0, len(journal) // 2))
    asked = [
        run.result.observations.select(["stream", "replication", "x"]) for run in (first, second)
    ]
    _require(asked[0].equals(asked[1]), "it asks for other observations when it is resumed")


def ends_when_told(solver: ro.Solver) -> None:
    space, budget = next(_suited(solver))
    threads, session = threading.active_count(), solver.start(space, budget=budget)
    if batch := session.ask():
        session.tell(np.arange(batch.size))
        session.ask()
    try:
        session.finish()
    except RuntimeError as error:
        _require(False, f"it goes on when it is closed ({error})")
    _require(threading.active_count() <= threads, "it leaves a thread running")


def heeds_constraints_if_it_says_so(solver: ro.Solver) -> None:
    space, budget = next(_suited(solver))
    bowl = _Bowl(space)

    def simulate(x: Any, rng: np.random.Generator) -> dict[str, float]:
        return {"objective": bowl(x, rng), "size": bowl.units(x)[0] + 0.02 * rng.normal()}

    problem = ro.Problem(simulate, space, version=1, constraints=["size >= 0.6"])
    try:
        size = bowl.units(_optimize(problem, solver, 2 * budget).x)[0]
    except ro.RaysoptError as error:
        _require(not solver.handles_constraints and not bowl.calls, f"it failed. {error}")
    else:
        _require(size > 0.5, f"it handles constraints, but gives {size:.2g} for size >= 0.6")


CHECKS: list[Callable[[ro.Solver], None]] = [
    keeps_to_its_budget,
    stays_feasible,
    survives_failures,
    maximises_as_it_minimises,
    takes_blocks,
    repeats_in_another_process,
    refuses_other_spaces_up_front,
    goes_downhill,
    repeats_in_any_order,
    ends_when_told,
    heeds_constraints_if_it_says_so,
]


def check_solver(solver: ro.Solver) -> None:
    """Run every check. The first that fails raises an error that says why.

    Args:
        solver: With settings that keep its batches small, since each check runs whole searches.

    Example:
        >>> check_solver(ro.get_solver("smras", n0=30, m=3))
    """
    solver = solver() if isinstance(solver, type) else solver
    for check in CHECKS:
        check(solver)
