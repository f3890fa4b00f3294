"""Under any mix of features, the answer is allowed and its values are the simulator's."""

import os

import numpy as np
import pandas as pd
import pytest

import raysopt as ro

#: Set RAYSOPT_MIXES to try more than the suite has time for.
MIXES = int(os.environ.get("RAYSOPT_MIXES", "16"))
NOISE, LIMIT = 1e-3, 4.1
SPACES = [
    ro.Box([0, 0], [5, 5]),
    ro.Variables(x0=ro.Real(0.01, 5, log=True), x1=ro.Integer(0, 5)),
    ro.Variables(x0=ro.Real(0, 5, step=0.5), x1=ro.Integer(0, 5), x2=ro.Choice([4, 1, 2])),
    ro.Finite([[a, b] for a in range(5) for b in range(5)]),
    ro.Binary(4),
    ro.Allocation(3, 6),
    ro.Permutation(4),
]
pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning"),
]


def vector(x):
    return np.array(list(x.values()) if isinstance(x, dict) else x, float)


def truth(x, sign):
    x = vector(x)
    cost = ((x - np.arange(len(x))[::-1] - 1.3) ** 2).sum()
    return {"cost": sign * cost, "load": x[0] + 2 * x[1]}


def fails_at(x):
    return 0.5 < vector(x)[1] < 1.5 and vector(x)[0] >= 2


def rule(x):
    return not 2.5 < vector(x)[0] < 3.5


def random_problem(rng, calls):
    def sometimes(chance=0.4):
        return bool(rng.random() < chance)

    sign, deterministic, fragile = rng.choice([1, -1]), sometimes(0.5), sometimes()
    block = 1 if deterministic or sometimes(0.7) else 4

    def simulate(x, rng):
        calls.append(tuple(vector(x)))
        if fragile and fails_at(x):
            raise ArithmeticError("no convergence")
        size = None if block == 1 else block
        noise = 0 if deterministic else rng.uniform(-NOISE, NOISE, size)
        return {name: value + noise for name, value in truth(x, sign).items()}

    space = SPACES[rng.integers(len(SPACES))]
    wanted = {
        f"load <= {LIMIT}": sometimes(),
        "x0 + x1 <= 4": sometimes() and space is not SPACES[-1],
    }
    problem = ro.Problem(
        simulate,
        space,
        sense="min" if sign > 0 else "max",
        objective="cost",
        constraints=[text for text in wanted if wanted[text]],
        feasible=rule if sometimes(0.25) else None,
        deterministic=deterministic,
        block=block,
        version="1",
    )
    return problem, fragile


def random_history(rng, problem):
    """True, or with a typing error, or of another model. Some rows break the rules."""
    space = problem.space
    points = map(space.decode, space.sample(rng, 12))
    rows = [dict(zip(space.names, vector(x), strict=True)) | truth(x, problem.sign) for x in points]
    table = pd.DataFrame(rows)
    flawed = [[], [0], table.index][rng.integers(3)]
    table.loc[flawed, "cost"] -= problem.sign * 100
    table.loc[flawed, "load"] /= 10
    return table


@pytest.mark.parametrize("seed", range(MIXES))
def test_a_random_mix(seed):
    rng, calls = np.random.default_rng(seed), []
    problem, fragile = random_problem(rng, calls)
    space, budget = problem.space, int(rng.choice([12, 40] if problem.deterministic else [60, 160]))
    keys = {"on_error": "skip" if fragile else "raise", "workers": 0, "progress": False}
    if rng.random() < 0.6:
        keys["history"] = random_history(rng, problem)
    if rng.random() < 0.4:
        points = space.sample(rng, 100)
        keys["baseline"] = space.plain(points[problem.allows(points)][0])
    solver = "gp" if space in SPACES[:3] and budget <= 60 and rng.random() < 0.5 else "auto"
    best = ro.optimize(problem, solver, budget=budget, seed=seed, **keys)

    x, true = vector(best.x), truth(best.x, problem.sign)
    assert space.encode(best.x) is not None
    assert problem.feasible is None or rule(x)
    assert problem.linear is None or x[0] + x[1] <= 4 + 1e-9
    assert not (fragile and fails_at(x))
    assert best.observations <= budget
    if best.verdict in ("met", "broken") and problem.limits:
        assert (
            (true["load"] <= LIMIT + NOISE)
            if best.verdict == "met"
            else (true["load"] > LIMIT - NOISE)
        )
    if problem.deterministic:
        assert tuple(x) in calls and len(set(calls)) == len(calls) == best.observations
    if problem.deterministic or not np.isnan(best.estimate):
        reported = {"cost": best.estimate, "load": best.outputs["load"]}
        assert reported == pytest.approx(true, abs=0 if problem.deterministic else NOISE)
    for _, row in best.results.points.dropna(subset="mean").iterrows():  # the rivals and baseline
        there = truth(row[list(space.names)].to_numpy(), problem.sign)
        assert row["mean"] == pytest.approx(there["cost"], abs=NOISE)
