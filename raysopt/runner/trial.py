"""Tries each simulator of a job at one point: what a call costs, and whether it repeats."""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack, chdir, closing, contextmanager
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from raysopt.engine.isolation.guard import Guard
from raysopt.engine.isolation.shipping import Parcel, pack
from raysopt.engine.request import Outcome, Request
from raysopt.engine.simulator import Simulator
from raysopt.errors import SimulatorError, warn
from raysopt.model.shapes import Series
from raysopt.model.solving.search import Search
from raysopt.model.streams import stream_key
from raysopt.procedures.scoring import first_state
from raysopt.procedures.shape_check import check_limit_names
from raysopt.runner.plan import Pair, Plan

_TIMED_SECONDS = 0.005

#: Makes n observations of a stream at the trial's point.
_Observe = Callable[[int, int], Outcome]


@dataclass(frozen=True)
class Trial:
    #: Seconds per observation.
    cost: float
    first: Outcome
    #: Whether the call gave the same again in this process.
    repeats: bool


def try_simulators(plan: Plan, remake: Callable[[], Plan]) -> dict[str, Trial]:
    """By the problem's label, but for those that failed. Warns of one that does not repeat.

    Another process calls `remake`, so that it loads the user's files for itself.
    """
    trials = {}
    for label, (pair, parcel) in _problems(plan).items():
        if trial := _try(plan, pair, parcel):
            trials[label] = trial
    sound = [label for label, trial in trials.items() if trial.repeats]
    for label, values in _in_another_process(remake, sound).items():
        if not np.array_equal(here := _numbers(trials[label].first), values):
            warn(
                f"{label} is not repeatable: {_differing(here, values)} in "
                "another process. Look for a generator without a seed in its `setup` or at the top "
                "of its file, and for `hash` or a loop over a set of strings, which needs `sorted`."
            )
    return trials


def _problems(plan: Plan) -> dict[str, tuple[Pair, Parcel]]:
    """Can workers get them? That is asked first, since a set-up may leave a lock behind."""
    pairs: dict[str, Pair] = {}
    for pair in plan.pairs:
        pairs.setdefault(pair.labels[0], pair)
    with chdir(plan.job.folder):
        return {
            label: (pair, pack(pair.problem, f"The problem {label}"))
            for label, pair in pairs.items()
        }


def _try(plan: Plan, pair: Pair, parcel: Parcel) -> Trial | None:
    problem, label = pair.problem, pair.labels[0]
    with _observer(plan, pair, parcel) as observe:
        first = observe(problem.block, 0)
        # A problem that claims to have no noise must give the same on other random numbers.
        second = first if first.failures else observe(problem.block, int(problem.deterministic))
        if second.failures:
            point = problem.space.plain(_point(plan, pair))
            message = f"{label} failed at {point!r}:\n\n{second.failures[0].message}"
            if not pair.skip:
                raise SimulatorError(message)
            warn(message)
            return None
        timed = second
        while timed.seconds < _TIMED_SECONDS and not timed.failures:
            timed = observe(10 * len(timed.values), 0)
    check_limit_names(problem, first)
    both = _numbers(first), _numbers(second)
    repeats = np.array_equal(*both)
    if not repeats and problem.deterministic:
        one, other = _first_difference(*both)
        warn(
            f"{label} is declared deterministic, but two calls at one point gave "
            f"{one:.9g} and {other:.9g}. Leave `deterministic` out."
        )
    elif not repeats:
        warn(
            f"{label} is not repeatable: {_differing(*both)}. Draw only from "
            "the `rng` or `seed` that it is given, and keep nothing from call to call, or results "
            "will differ from run to run, and common random numbers will not help."
        )
    return Trial(timed.seconds / (timed.cost or len(timed.values)), first, repeats)


def _numbers(outcome: Outcome) -> np.ndarray:
    """The objective's values. Without an objective, all the numbers and series that there are."""
    if outcome.failures or not np.isnan(outcome.values).all():
        return outcome.values
    series = [i.values for items in outcome.shaped.values() for i in items if isinstance(i, Series)]
    return np.nan_to_num(np.concatenate([*outcome.outputs.values(), *series, [0]]))


def _differing(first: np.ndarray, second: np.ndarray) -> str:
    one, other = _first_difference(first, second)
    return f"the same random numbers gave {one} and then {other}"


def _first_difference(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    pairs = zip_longest(first.tolist(), second.tolist(), fillvalue=np.nan)
    return next(pair for pair in pairs if pair[0] != pair[1])


def _point(plan: Plan, pair: Pair) -> np.ndarray:
    points = getattr(pair.procedure, "points", None)
    return Search(pair.problem, 1, plan.job.study.seed).start if points is None else points[0]


@contextmanager
def _observer(plan: Plan, pair: Pair, parcel: Parcel) -> Iterator[_Observe]:
    problem, study, x = pair.problem, plan.job.study, _point(plan, pair)
    key, zero = stream_key(study.seed, problem.name, 0, "search"), np.zeros(1, np.int64)
    with chdir(plan.job.folder), ExitStack() as stack:
        guard = (
            stack.enter_context(closing(Guard(parcel, study.timeout))) if study.timeout else None
        )
        simulator = stack.enter_context(closing(Simulator(problem, True, guard, study.retries)))

        def observe(n: int, stream: int) -> Outcome:
            request = Request("search", key, x[None], zero + stream, zero, zero + n, n)
            request.needs_objective = pair.kind.needs_objective
            request.state = first_state(problem, study.seed, 0, 0)
            return simulator.observe(request)

        yield observe


def _in_another_process(remake: Callable[[], Plan], labels: list[str]) -> dict[str, np.ndarray]:
    if not labels:
        return {}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(_first_values, remake, labels).result()
        except BrokenExecutor:
            warn("The job's simulators work in this process, but crashed a second one.")
            return {}


def _first_values(remake: Callable[[], Plan], labels: list[str]) -> dict[str, np.ndarray]:
    warnings.simplefilter("ignore")  # the first process has given them
    os.dup2(2, 1)  # stdout is for the command's result
    values = {}
    plan = remake()
    for label, (pair, parcel) in _problems(plan).items():
        if label in labels:
            with _observer(plan, pair, parcel) as observe:
                values[label] = _numbers(observe(pair.problem.block, 0))
    return values
