"""Problems with limits on their outputs, whose true costs and excesses are known exactly.

`tune` was in view while the solver's constants were chosen, and `report` was not.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri, pdtr


@dataclass
class Case:
    name: str
    half: str
    lower: list
    upper: list
    constraints: list
    #: One observation: a dict with the output "cost".
    simulate: Callable
    cost: Callable
    #: The true excess over each limit.
    excess: Callable
    whole: bool = False

    @cached_property
    def optimum(self):
        if self.whole:
            ranges = map(range, self.lower, np.add(self.upper, 1))
            points = sorted(map(np.array, itertools.product(*ranges)), key=self.cost)
            return self.cost(next(filter(self.is_feasible, points)))
        limits = {"type": "ineq", "fun": lambda x: -np.atleast_1d(self.excess(x))}
        start = np.add(self.lower, self.upper) / 2
        bounds = list(zip(self.lower, self.upper, strict=True))
        found = minimize(self.cost, start, bounds=bounds, constraints=limits, tol=1e-9)
        assert found.success, found
        return found.fun

    def is_feasible(self, x):
        return bool(np.max(self.excess(x)) <= 0)


def stations():
    """Three M/M/1 stations: the cheapest service rates for a mean time in the system of 2."""
    prices = np.array([1.0, 2, 4])

    def simulate(x, rng):
        return {"cost": prices @ x, "time": rng.gamma(5, 0.2, 3) @ (1 / (x - 1))}

    return Case(
        "stations-3", "tune", [1.2] * 3, [8] * 3, ["time <= 2"], simulate,
        lambda x: prices @ x, lambda x: np.sum(1 / (x - 1)) - 2,
    )  # fmt: skip


def depots():
    """Four depots with normal demands: on nine days of ten, none runs out."""
    means, sds, prices = np.array([[50.0, 80, 30, 60], [10, 20, 5, 15], [3, 1, 2, 1]])

    def simulate(x, rng):
        return {"cost": prices @ x, "short": np.max(rng.normal(means, sds) - x)}

    return Case(
        "depots-4", "tune", list(means - sds), list(3 * means), ["quantile(short, 0.9) <= 0"],
        simulate, lambda x: prices @ x,
        lambda x: 0.9 - ndtr((x - means) / sds).prod(),
    )  # fmt: skip


def late_share(agents, load):
    """Erlang C: the share of callers who wait over a tenth of a mean call."""
    if agents <= load:
        return 1.0
    blocked = 1.0
    for k in range(1, int(agents) + 1):
        blocked = load * blocked / (k + load * blocked)
    waits = blocked / (1 - load / agents * (1 - blocked))
    return waits * np.exp(-0.1 * (agents - load))


def roster(name, half, loads, wages, most):
    """Agents for each shift of a call centre, whose days differ: at most 20% of calls are late."""
    loads, wages, days = np.array(loads), np.array(wages), (0.85, 1.0, 1.15)
    late = np.array(
        [[[late_share(n, day * load) for n in range(most + 1)] for load in loads] for day in days]
    )
    shifts = np.arange(len(loads))

    def simulate(x, rng):
        day = rng.integers(3)
        calls = rng.poisson(10 * days[day] * loads)
        missed = rng.binomial(calls, late[day, shifts, x.astype(int)])
        return {"cost": wages @ x, "late": missed.sum(), "calls": calls.sum()}

    def excess(x):
        return np.sum(np.outer(days, loads) * (late[:, shifts, x.astype(int)] - 0.2))

    return Case(
        name, half, [1] * len(loads), [most] * len(loads), ["late / calls <= 0.2"], simulate,
        lambda x: wages @ x, excess, True,
    )  # fmt: skip


def lens():
    """A noisy bowl in five variables, whose centre is cut off by a ball and a plane."""

    def cost(x):
        return 10 + np.sum((x - [3, 2, 1, 0, -1]) ** 2)

    def excess(x):
        return np.array([x @ x - 6, x[0] + x[1] - 2])

    def simulate(x, rng):
        a, b = excess(x) + rng.normal(0, [2, 0.5])
        return {"cost": cost(x) + rng.normal(0, 1 + abs(x[0])), "a": a, "b": b}

    return Case(
        "lens-5", "tune", [-4] * 5, [4] * 5, ["a <= 0", "b <= 0"], simulate,
        cost, excess,
    )  # fmt: skip


def fill_rate():
    """Six products with exponential demands: at most 10% of all demand is lost."""
    means, prices = np.array([[10.0, 20, 5, 40, 15, 8], [2, 1, 5, 1, 3, 2]])

    def simulate(x, rng):
        demand = rng.exponential(means, (5, 6))
        return {"cost": prices @ x, "lost": (demand - x).clip(0).sum(), "demand": demand.sum()}

    return Case(
        "fill-rate-6", "report", [0] * 6, list(6 * means), ["lost / demand <= 0.1"], simulate,
        lambda x: prices @ x,
        lambda x: means @ (np.exp(-x / means) - 0.1),
    )  # fmt: skip


def project():
    """Effort for four tasks in a row, so that nine projects of ten end within 20 days."""
    work, prices = np.array([[10.0, 20, 15, 5], [2, 1, 3, 4]])

    def simulate(x, rng):
        return {"cost": prices @ x, "days": rng.normal(work, 0.25 * work) @ (1 / x)}

    def excess(x):
        return np.sum(work / x) + ndtri(0.9) * 0.25 * np.linalg.norm(work / x) - 20

    return Case(
        "project-4", "report", [0.5] * 4, [10] * 4, ["quantile(days, 0.9) <= 20"], simulate,
        lambda x: prices @ x, excess,
    )  # fmt: skip


def spares():
    """Whole spare parts of four kinds against Poisson failures: 85% of missions lack none."""
    rates, prices = np.array([[2.0, 5, 1, 3], [5, 2, 9, 3]])

    def simulate(x, rng):
        return {"cost": prices @ x, "ready": float((rng.poisson(rates) <= x).all())}

    return Case(
        "spares-4", "report", [0] * 4, [14] * 4, ["ready >= 0.85"], simulate,
        lambda x: prices @ x,
        lambda x: 0.85 - pdtr(x, rates).prod(), True,
    )  # fmt: skip


def reactor():
    """A noisy running cost in two variables, with limits on impurity and on heat."""

    def cost(x):
        return 5 + x[0] + 2 * x[1]

    def excess(x):
        return np.array([8 * np.exp(-0.3 * x[0] * np.sqrt(x[1])) - 1, x[0] ** 2 / 10 - 1.2])

    def simulate(x, rng):
        impurity, heat = (excess(x) + np.array([1, 1.2])) * rng.gamma(16, 1 / 16, 2)
        return {"cost": cost(x) * rng.normal(1, 0.05), "impurity": impurity, "heat": heat}

    return Case(
        "reactor-2", "report", [0.5] * 2, [8, 12], ["impurity <= 1", "heat <= 1.2"], simulate,
        cost, excess,
    )  # fmt: skip


_ALL = [
    stations(),
    depots(),
    roster("roster-3", "tune", [6, 11, 4], [10, 12, 17], 20),
    lens(),
    fill_rate(),
    project(),
    reactor(),
    spares(),
    roster("roster-4", "report", [3, 8, 12, 5], [14, 10, 11, 16], 20),
]
CASES = {case.name: case for case in _ALL}
