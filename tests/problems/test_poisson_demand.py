import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import raysopt as ro

PAPERS = [
    {"use": "smooth-best-response", "with": {"beliefs": "weighted", "gamma": 0.1, "mu": 0.01}},
    {"use": "random-search", "with": {"crn": True, "mu": 0.01}},
    {"use": "ucb", "with": {"scale": 1, "mu": 0.01}},
]


def trace(out, problem, solvers, **job):
    job = {"name": "poisson", "seed": 1, "problems": [problem], "solvers": solvers, **job}
    return ro.run(job, out=out, workers=0).trace


@pytest.mark.parametrize(("rate", "largest"), [(1, 10), (10, 100), (7.5, 10), (30, 10)])
def test_the_exact_values_are_poisson_probabilities(rate, largest):
    problem = ro.get_problem("poisson-demand", rate=rate, largest=largest)
    expected = -poisson.pmf(np.arange(largest + 1), rate)
    assert [problem.exact(x) for x in problem.space.points] == pytest.approx(expected)
    assert problem.optimum == pytest.approx(expected.min())


@pytest.mark.parametrize("rate", [1, 10])
def test_the_simulator_agrees_with_them(rate):
    problem, orders = ro.get_problem("poisson-demand", rate=rate), [0, 1, 4, 6]
    table = ro.evaluate(problem, [[s] for s in orders], replications=50_000, seed=1, workers=0)
    assert all(abs(table["mean"] + poisson.pmf(orders, rate)) < 4 * table["std_error"])


@pytest.mark.parametrize(("rate", "limit"), [(1, 0.16228), (10, 0.67015)])
def test_with_a_small_step_the_effort_is_the_response_to_the_true_values(tmp_path, rate, limit):
    solver = {"use": "smooth-best-response", "with": PAPERS[0]["with"] | {"mu": 1e-5}}
    problem = {"use": "poisson-demand", "with": {"rate": rate}}
    last = trace(tmp_path, problem, [solver], runs=1, budget=10**6, checkpoints=1).iloc[-1]
    assert last["effort_off_optimum"] == pytest.approx(limit, abs=0.012)


def test_all_solvers_meet_one_path_and_spend_their_effort_as_expected(tmp_path):
    problem = {"use": "poisson-demand", "with": {"epsilon": 0.01}}
    rows = trace(tmp_path, problem, PAPERS, runs=2, budget=200_000, checkpoints=500)
    paths = rows.pivot(index=["run", "observations"], columns="solver", values="regime")
    assert all(paths.nunique(axis=1) == 1)
    assert paths.loc[0].iloc[:, 0].tolist() != paths.loc[1].iloc[:, 0].tolist()
    assert all(rows["optimal_x[0]"] == 9 * rows["regime"])
    best = np.where(rows["regime"], poisson.pmf(10, 10), poisson.pmf(1, 1))
    assert rows["gap"].tolist() == pytest.approx(rows["objective"] + best)
    # From an independent implementation; the standard error here is 0.016.
    off = rows.groupby("solver")["next_off_optimum"].mean()
    expected = {"smooth-best-response": 0.56, "random-search": 0.65, "ucb": 0.75}
    assert off.to_dict() == pytest.approx(expected, abs=0.045)


def test_the_compiled_loop_and_python_give_the_same_trace(tmp_path):
    (tmp_path / "plain.py").write_text(
        "from dataclasses import replace\n"
        "import raysopt as ro\n"
        "fast = ro.get_problem('poisson-demand', epsilon=0.01)\n"
        "parts = [replace(p, simulate=p.simulate.py_func) for p in fast.regimes]\n"
        "slow = replace(fast, regimes=parts)\n"
    )
    fast, slow = (
        trace(tmp_path / name, f"{tmp_path}/plain.py:{name}", PAPERS, runs=1, budget=1500)
        for name in ("fast", "slow")
    )
    assert fast["regime"].nunique() == 2
    pd.testing.assert_frame_equal(
        fast.drop(columns="problem"), slow.drop(columns="problem"), check_exact=True
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"rate": 3, "epsilon": 0.1}, "several values"), ({"rate": [1, 3]}, "epsilon or jumps")],
)
def test_half_a_switching_problem_is_refused(settings, message):
    with pytest.raises(ro.RaysoptError, match=message):
        ro.get_problem("poisson-demand", **settings)
