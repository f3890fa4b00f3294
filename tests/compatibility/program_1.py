"""A program written against the first release. It must go on working, so never edit it."""

import numpy as np

import raysopt as ro
import raysopt.testing


def cost(x, rng):
    return (x**2).sum() + rng.normal()


def shop(x, seed, catalogue, markup):
    price = catalogue[x["rule"]] * x["scale"] * markup
    return {"profit": price - abs(x["n"] - 3) + seed / 2**31, "price": price}


class Scatter(ro.Solver):
    """The best of some random points."""

    name = "scatter"
    revision = 1
    spaces = (ro.Box,)
    signed = ("estimate",)

    points: int = 4

    def search(self, search: ro.Search):
        best, least = search.start, np.inf
        while search.remaining >= 2 * self.points * search.block:
            near = best + 0.1 * search.scale * search.rng.normal(size=search.space.dimension)
            points = np.vstack([search.sample(self.points - 1), search.repair(near, best)])
            assert search.feasible(points).all()
            seen: ro.Observed = yield ro.Batch(points, replications=2, crn=True)
            assert seen.values.shape == seen.failed.shape
            if seen.means.min() < least:
                best, least = points[seen.means.argmin()], seen.means.min()
            search.recommend(best, estimate=least, used=search.spent / search.budget)


HERE = {"workers": 0, "address": None, "timeout": None, "on_error": "raise", "progress": False}

problem = ro.Problem(
    cost,
    ro.Box([-5, -5], [5, 5], names=["a", "b"]),
    name="cost",
    sense="min",
    start=[3, 3],
    feasible=lambda x: x.sum() < 9,
    exact=lambda x: (x**2).sum(),
    optimum=0,
    defined_outside=False,
    resources={"cpus": 1},
    files=[],
    version=1,
)

best: ro.Best = ro.optimize(
    problem, solver="auto", budget=600, seed=1, final_replications=20, out="first", **HERE
)
assert best.interval[0] < best.estimate < best.interval[1]
assert (best.x.shape, best.failures, best.status, best.outputs) == ((2,), 0, "done", {})
assert best.observations <= 600
assert {"observations", "a", "b", "objective"} <= set(best.trace)
ro.optimize(problem, Scatter(points=3), budget=50, warm_start="first", max_time="1h", **HERE)

table = ro.evaluate(problem, [[0, 0], [1, 1]], replications=100, seed=1, crn=True, **HERE)
assert {"a", "b", "n", "mean", "std_error", "ci_low", "ci_high", "failures"} <= set(table)
ro.evaluate(problem, {"latin_hypercube": 3}, half_width=0.5, max_replications=99, **HERE)
assert np.isfinite(
    ro.observe(problem, [0, 0], seed=1, run=0, purpose="score", stream=0, replication=2)
)

pick: ro.Pick = ro.select_best(
    problem, [[1, 1], [0, 0]], delta=0.1, alpha=0.05, budget=999, seed=1, **HERE
)
assert (pick.index, pick.guaranteed, pick.survivors, len(pick.table)) == (1, True, [1], 2)
assert pick.x.tolist() == [0, 0] and 40 <= pick.observations <= 999

mixed = ro.Problem(
    shop,
    ro.Variables(scale=ro.Real(0.1, 10, log=True), n=ro.Integer(1, 9), rule=ro.Choice(["a", "b"])),
    sense="max",
    objective="profit",
    setup=lambda: {"a": 1, "b": 2},
    args=(1.5,),
    failure_value=-99,
)
assert set(ro.optimize(mixed, budget=100, **HERE).x) == {"scale", "n", "rule"}

for space in (ro.Finite([[0, 1], [2, 3]]), ro.Binary(3), ro.Allocation(2, 3)):
    blocks = ro.Problem(lambda x, rng: rng.normal(x[0], size=2), space, block=2)
    assert space.contains(ro.optimize(blocks, budget=40, **HERE).x[None]).all()
ro.optimize(ro.Problem(cost, ro.Binary(3)), ro.GreedyEC(), budget=100, **HERE)
ro.optimize(ro.Problem(cost, ro.Binary(3)), ro.BanditEC(), budget=100, **HERE)

carried = ro.Problem(lambda x, rng, n: (x[0] + n, n + 1), ro.Box([0], [1]), state=lambda rng: 0)
assert ro.evaluate(carried, [[0]], 3, **HERE)["mean"][0] == 1
regimes = [ro.Problem(cost, ro.Finite([0, 1]))] * 2
ro.optimize(ro.Switching(regimes, epsilon=0.01), "ucb", budget=50, **HERE)

solver = ro.get_solver(
    "spsa", gain=ro.Power(scale=1, exponent=-1, offset=9), perturbation=ro.Constant(0.5)
)
session: ro.Session = solver.start(ro.Box([-1], [1]), budget=10, seed=1, sense="max")
while batch := session.ask():
    session.tell([[x[0]] * batch.replications for x in batch.points])
assert (session.observations, len(session.streams)) == (10, 2)
assert session.x[0] > -1
assert "iteration" in session.diagnostics

study = ro.Study(
    name="all keys",
    description="",
    kind="study",
    seed=1,
    runs=2,
    budget=300,
    checkpoints={"log": 3},
    post_replications=5,
    record="summary",
    placement="auto",
    max_failure_rate=0.5,
    max_concurrent=2,
    resources={"memory": "1MB"},
    files=[],
    requirements=[],
    problems=[{"use": "inventory", "grid": {"case": [1, 2]}}, ro.get_problem("pinter")],
    solvers=[
        {
            "use": "smras",
            "label": "SMRAS",
            "with": {"n0": 20, "m": ro.Geometric(start=2, ratio=1.1)},
        },
        {"use": "spsa", "problems": ["inventory"], "budget": 100},
    ],
)
ro.run(study, out="study", **HERE)
results: ro.Results = ro.load("study")
assert (len(results.runs), results.study["format"] >= 1) == (10, True)
assert {"problem", "solver", "runs", "mean", "ci_low", "ci_high", "gap"} <= set(results.summary())
assert (len(results.trace), len(results.observations), len(results.points)) == (40, 0, 0)
ro.write_report(results)

assert issubclass(ro.SimulatorError, ro.RaysoptError)
assert issubclass(ro.RaysoptWarning, Warning)
assert all(map(callable, [raysopt.testing.check_solver, *raysopt.testing.CHECKS]))
assert all(map(callable, [ro.submit, ro.submissions, ro.Submission, ro.Status]))
