import json

import numpy as np
import pytest
from raysopt.problems.tandem_line import OPTIMA

import raysopt as ro


def line(x, failures="working"):
    return ro.get_problem("tandem-line", servers=len(x) + 1, spaces=sum(x), failures=failures)


@pytest.mark.parametrize(
    ("x", "failures", "throughput"),
    [
        ([0, 1], "working", 0.612253978),
        ([6, 4], "working", 0.826574562),
        ([2, 3, 1, 1], "working", 0.657089177),
        ([7, 3], "always", 0.818513276),
        ([1, 1, 0, 1], "always", 0.53723227),
    ],
)
def test_the_chain_and_the_simulation_agree_with_a_direct_solve(x, failures, throughput):
    problem, rng = line(x, failures), np.random.default_rng(1)
    assert problem.exact(x) == pytest.approx(throughput, abs=1e-9)
    seen = np.array([problem.simulate(np.array(x), rng, *problem.args) for _ in range(900)])
    assert seen.mean() == pytest.approx(throughput, abs=4 * seen.std() / 30)


def test_an_ample_buffer_leaves_the_first_server_as_the_bottleneck():
    assert line([300]).exact([300]) == pytest.approx(0.5 / 0.55)


@pytest.mark.parametrize(
    ("x", "printed"),
    [([1, 0], 0.634), ([7, 3], 0.827), ([1, 2, 1, 0], 0.603), ([3, 3, 3, 1], 0.701)],
)
def test_the_optima_of_tables_4_and_5(x, printed):
    problem = line(x)
    assert problem.optimum == pytest.approx(printed, abs=5e-4)
    assert problem.optimum == pytest.approx(problem.exact(x), abs=1e-10)


def test_the_kept_optima_are_the_chains():
    for key, best in json.loads(OPTIMA.read_text()).items():
        problem = line(best["buffers"], key.split()[-1])
        rivals = problem.space.points if problem.space.size <= 25 else [best["buffers"]]
        assert max(map(problem.exact, rivals)) == pytest.approx(problem.optimum, abs=1e-10), key


def test_a_long_line_is_only_simulated():
    problem = line([5] * 19)
    assert (problem.exact, problem.optimum) == (None, None)
    assert 0.5 < problem.simulate(np.full(19, 5), np.random.default_rng(1), *problem.args) < 0.91
