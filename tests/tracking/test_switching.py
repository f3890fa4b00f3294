import dataclasses

import numba
import numpy as np
import pytest
from ray import cloudpickle

import raysopt as ro
from raysopt.engine.simulator import Simulator

SPACE = ro.Finite([0, 1, 2])
CYCLE = np.array([[-1, 0.75, 0.25], [0, -0.3, 0.3], [0.6, 0, -0.6]])


def constant(value, **settings):
    return ro.Problem(lambda x, rng: value, SPACE, **settings)


def numbered(regimes, **settings):
    """A problem whose observation is its regime."""
    return ro.Switching([constant(float(i)) for i in range(regimes)], **settings)


def observe(problem, steps, path=0, draws=0, x=0):
    state, rng = problem.state(np.random.default_rng(path)), np.random.default_rng(draws)
    extras = ((problem.setup(),) if problem.setup else ()) + problem.args
    randomness = {"rng": (rng,), "seed": (5,), "global": ()}[problem.form]
    return [problem.simulate(np.array([x]), *randomness, state, *extras)[0] for _ in range(steps)]


def test_the_regime_moves_by_i_plus_epsilon_q():
    path = np.array(observe(numbered(3, epsilon=0.3, generator=CYCLE), 60_000), dtype=int)
    counts = np.bincount(3 * path[:-1] + path[1:]).reshape(3, 3)
    moves = counts / counts.sum(axis=1, keepdims=True)
    assert moves == pytest.approx(np.eye(3) + 0.3 * CYCLE, abs=0.012)
    assert counts[1, 0] == counts[2, 1] == 0


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"jumps": [2, 3, 5]}, [0, 0, 1, 2, 2, 0, 0]),
        ({"jumps": {1: 0, 4e0: 2}, "first": 1}, [1, 0, 0, 0, 2, 2, 2]),
        ({"epsilon": 0, "first": 2}, [2] * 7),
        ({"epsilon": 1, "generator": [[-1, 1, 0], [0, -1, 1], [0, 0, 0]]}, [0, 1, 2, 2, 2, 2, 2]),
    ],
)
def test_paths_that_are_certain(settings, expected):
    assert observe(numbered(3, **settings), 7) == expected


def test_the_path_depends_on_the_regime_generator_alone():
    problem = numbered(2, epsilon=0.2, noise=0.1, correlation=0.5)
    assert observe(problem, 200) == observe(problem, 200, draws=1, x=2)
    assert observe(problem, 200) != observe(problem, 200, path=1)


def test_the_noise_is_a_stationary_autoregression():
    problem = numbered(1, noise=2, correlation=0.8)
    noise = np.array(observe(problem, 60_000))
    assert (noise.mean(), noise.std()) == pytest.approx((0, 2), abs=0.07)
    for lag in (1, 3):
        assert np.corrcoef(noise[lag:], noise[:-lag])[0, 1] == pytest.approx(0.8**lag, abs=0.02)
    firsts = [observe(problem, 1, path)[0] for path in range(500)]
    assert np.std(firsts) == pytest.approx(2, abs=0.2)


@numba.njit
def shifted(x, rng, shift):
    return x[0] + shift + rng.normal()


@numba.njit
def counted(x, rng):
    return rng.integers(0, 9)


def test_a_compiled_problem_runs_on_workers():
    regimes = [ro.Problem(shifted, SPACE, args=(shift,)) for shift in (0.0, 5.0)]
    job = {"problem": ro.Switching(regimes, epsilon=0.1), "solver": "ucb", "budget": 50, "runs": 4}
    here, there = (ro.run(job, workers=n, progress=False) for n in (0, 2))
    assert there.runs.x.tolist() == here.runs.x.tolist()
    assert (there.runs.status == "done").all()


def test_compiled_regimes_stay_compiled_and_agree_with_python():
    def problem(form):
        regimes = [
            ro.Problem(form(shifted), SPACE, args=(10.0,)),
            ro.Problem(form(counted), SPACE),
            ro.Problem(form(shifted), SPACE, args=(20.0,)),
        ]
        return ro.Switching(regimes, epsilon=0.5, noise=1)

    compiled = problem(lambda f: f)
    assert Simulator(compiled, skip=False).loop is not None
    assert observe(compiled, 100, x=1) == observe(problem(lambda f: f.py_func), 100, x=1)


def test_regimes_keep_their_seed_set_up_and_outputs():
    def outputs(x, seed, data, extra):
        return {"cost": seed + data + extra, "other": 1}

    regimes = [
        ro.Problem(outputs, SPACE, setup=lambda n=n: n, args=(100,), objective="cost")
        for n in (10, 20)
    ]
    first, second = observe(ro.Switching(regimes, jumps=[1], noise=1e-3), 2)
    assert [first["cost"], second["cost"]] == pytest.approx([115, 125], abs=0.01)
    assert first["cost"] != 115 and first["other"] == 1
    assert observe(ro.Switching([ro.Problem(lambda x: 7.0, SPACE)]), 1) == [7]


def test_the_truth_follows_the_regime():
    regimes = [constant(0, sense="max", exact=lambda x, b=b: b - abs(x[0] - b)) for b in (0, 2)]
    problem = ro.Switching(regimes, jumps=[1])
    diagnostics = {"realized": 0.5, "share[0]": 0.7, "share[2]": 0.3, "next[0]": 2, "next[1]": 0}
    state = problem.state(np.random.default_rng(0))
    assert problem.truth(np.array([1.0]), state, {}) == (-1, 0)
    problem.simulate(np.array([0]), None, state, problem.setup(), *problem.args)
    assert problem.truth(np.array([1.0]), state, diagnostics) == (1, 2)
    expected = {"regime": 1, "optimal_x[0]": 2, "regret": 1.5, "effort_off_optimum": 0.7}
    assert diagnostics.items() >= {**expected, "next_off_optimum": 0.5}.items()


def test_a_point_must_be_feasible_in_every_regime():
    regimes = [constant(0, feasible=lambda x, b=b: x[0] != b) for b in (0, 2)]
    assert ro.Switching(regimes, epsilon=0.1).allows(SPACE.points).tolist() == [False, True, False]


def test_it_survives_copying_and_pickling():
    problem = numbered(2, epsilon=0.3)
    for copy in (
        dataclasses.replace(problem, name="x"),
        cloudpickle.loads(cloudpickle.dumps(problem)),
    ):
        assert observe(copy, 50) == observe(problem, 50)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "give epsilon or jumps"),
        ({"epsilon": 0.1, "jumps": [5]}, "not both"),
        ({"epsilon": 3}, "at most 2"),
        ({"epsilon": -1}, "at least 0"),
        ({"epsilon": 0.1, "generator": [[0.9, 0.1], [0.1, 0.9]]}, "give P - I"),
        ({"epsilon": 0.1, "generator": CYCLE}, "2 rows of 2"),
        ({"jumps": [5, 5]}, "rising whole numbers"),
        ({"jumps": {5: 2}}, "from 0 to 1"),
        ({"jumps": [5], "first": -1}, "first"),
        ({"jumps": [5], "noise": 1, "correlation": 1}, "between -1 and 1"),
        ({"jumps": [5], "correlation": 0.5}, "give noise too"),
    ],
)
def test_bad_dynamics_are_explained(settings, message):
    with pytest.raises(ro.RaysoptError, match=message):
        numbered(2, **settings)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (ro.Problem(lambda x, rng: 0, ro.Finite([0, 2, 1])), "differ in their space"),
        (constant(0, sense="max"), "differ in their sense"),
        (ro.Problem(lambda x, seed: 0, SPACE), "second parameter"),
        (numbered(1), "carries state"),
        (print, "list of 1 to 1,000 Problems"),
    ],
)
def test_regimes_that_do_not_fit_are_explained(other, message):
    with pytest.raises(ro.RaysoptError, match=message):
        ro.Switching([constant(0), other], epsilon=0.1)
