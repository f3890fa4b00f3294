from dataclasses import replace

import numpy as np
import pytest
from by_hand import solve, square

import raysopt as ro
from raysopt.solvers.sqg import SQG

ESTIMATORS = ["forward", "central", "random", "smoothed"]
OPTIMUM = np.array([1, 2, 1, 0.5])


def estimates(n, **settings):
    """n gradient estimates at the optimum of two-machines, read off steps too small to matter."""
    problem = replace(ro.get_problem("two-machines", outside=True), start=OPTIMUM)
    session, path = SQG(step=1e-9, **settings).start(problem, seed=1), [OPTIMUM]
    rng, simulate = np.random.default_rng(1), problem.simulate
    for _ in range(n):
        batch, values, shared = session.ask(), [], rng.bit_generator.state
        for x, group in zip(batch.points, batch.groups, strict=True):
            if group == 0:
                rng.bit_generator.state = shared
            values.append(simulate(x, rng))
        rng.bit_generator.advance(1000)
        session.tell([values])
        path.append(session.x)
    return -np.diff(path, axis=0) / 1e-9


def assert_mean(xi, expected):
    # Five standard errors: jumps in the sample path give the estimates heavy tails.
    assert (abs(xi.mean(axis=0) - expected) < 5 * xi.std(axis=0) / np.sqrt(len(xi)) + 1e-5).all()


@pytest.mark.parametrize("delta", [0.2, 0.05])
def test_forward_differences_have_a_variance_of_35_over_delta_squared(delta):
    xi, exact = (
        estimates(3000, estimator="forward", delta=delta),
        ro.get_problem("two-machines").exact,
    )
    assert_mean(xi, [(exact(OPTIMUM + h) - 4.6) / delta for h in delta * np.eye(4)])
    assert xi.var(axis=0).sum() * delta**2 == pytest.approx(35, rel=0.2)


@pytest.mark.parametrize(
    ("delta", "smoothed_gradient"),
    [
        (0.1, [-1.35483, -0.25126, 0.49584, -2.09864]),
        (0.05, [-1.32842, -0.25031, 0.48377, -1.96091]),
    ],
)
def test_smoothed_differences_are_unbiased_with_a_variance_of_4_over_delta(
    delta, smoothed_gradient
):
    xi = estimates(5000, delta=delta)
    assert_mean(xi, np.add(smoothed_gradient, [1.32, 0.25, -0.48, 1.92]))
    # The jumps add 4.1 / delta to the sample derivative's own variance.
    assert xi.var(axis=0).sum() == pytest.approx(16 + 4.1 / delta, rel=0.3)


@pytest.mark.parametrize("directions", [1, 5])
@pytest.mark.parametrize("start", [[0, 0, 0], [-1, 1, 0]])
def test_random_directions_are_unbiased_even_in_a_corner(directions, start):
    slope, solver = (
        np.array([-1, 2, 3]),
        SQG(estimator="random", directions=directions, delta=0.1, step=1e-9),
    )
    _, batches = solve(
        solver, slope.dot, ro.Box([-1] * 3, [1] * 3), 600 * (directions + 1), 0, start=start
    )
    v = np.concatenate([batch.points[1:] - batch.points[0] for batch in batches]) / 0.1
    assert np.linalg.norm(v, axis=1) == pytest.approx(1)
    assert_mean(3 * (v @ slope)[:, None] * v, slope)


@pytest.mark.parametrize("directions", [1, 5])
def test_random_directions_have_the_factor_n_over_m(directions):
    slope, solver = np.array([-1, 2, 3]), SQG(estimator="random", directions=directions, step=1e-4)
    x, _ = solve(
        solver, slope.dot, ro.Box([-1] * 3, [1] * 3), 1000 * (directions + 1), 0, start=[0] * 3
    )
    assert x / -0.1 == pytest.approx(slope, abs=0.4)


@pytest.mark.parametrize("estimator", ["central", "forward"])
def test_each_step_is_equation_5(estimator):
    solver = SQG(estimator=estimator, delta=0.5, step={"scale": 0.4, "exponent": -1})
    last, batches = solve(
        solver, square, ro.Box([-9, 1], [9, 9]), 24, 0, start=[4, 3], defined_outside=True
    )
    x = np.array([4.0, 3.0])
    for s in range(1, len(batches) + 1):
        x = np.maximum(x - 0.4 / s * (2 * x + 0.5 * (estimator == "forward")), [-9, 1])
    assert len(batches) == {"central": 6, "forward": 8}[estimator]
    assert last == pytest.approx(x)


@pytest.mark.parametrize(
    ("settings", "length"),
    [({}, 0.5), ({"normalise": True}, 0.1), ({"max_norm": 2}, 0.2), ({"max_norm": 9}, 0.5)],
)
def test_directions_are_normalised_or_shortened(settings, length):
    solver, box = SQG(step=0.1, **settings), ro.Box([-9, -9], [9, 9])
    x, _ = solve(solver, np.array([3, 4]).dot, box, 4, noise=0, start=[0, 0])
    assert x == pytest.approx([-0.6 * length, -0.8 * length])


def test_averaging_quietens_a_constant_step():
    def error(averaging):
        solver = SQG(estimator="central", delta=1, step=0.2, averaging=averaging)
        return square(solve(solver, square, ro.Box([-5] * 8, [5] * 8), 6000, noise=1)[0])

    assert error(True) < error(False) / 10


@pytest.mark.parametrize(
    ("settings", "streams"),
    [
        ({}, 1),
        ({"crn": False}, 4),
        ({"estimator": "forward"}, 3),
        ({"estimator": "central", "crn": True}, 1),
    ],
)
def test_a_gradient_is_one_batch_whose_streams_are_the_papers(settings, streams):
    assert len(set(SQG(**settings).start(ro.Box([0, 0], [1, 1])).ask().groups)) == streams


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_probes_leave_the_box_only_if_the_problem_allows_it(estimator):
    for outside in (False, True):
        solver, box = SQG(estimator=estimator), ro.Box([0, 0], [1, 1])
        x, batches = solve(solver, np.array([1, -1]).dot, box, 400, 0, defined_outside=outside)
        assert x == pytest.approx([0, 1], abs=0.02)
        assert all(box.contains(batch.points).all() for batch in batches) != outside


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_supplied_gradient_is_followed(sense):
    sign = 1 if sense == "min" else -1

    def simulate(x, rng):  # the value is no guide
        return {"objective": 0.0, "gradient": sign * (2 * (x - [1, -2]) + rng.normal(size=2))}

    problem = ro.Problem(simulate, ro.Box([-5, -5], [5, 5]), sense=sense)
    best = ro.optimize(problem, SQG(estimator="supplied"), budget=600, seed=1, workers=0)
    assert best.x == pytest.approx([1, -2], abs=0.15)


def test_a_missing_gradient_is_explained():
    with pytest.raises(ro.RaysoptError, match="'gradient': array"):
        solve(SQG(estimator="supplied"), square, ro.Box([0, 0], [1, 1]), 10)


def test_algorithm_1_forks_from_the_iterate_over_growing_intervals():
    solver = SQG(estimator="central", delta=0.1, step=1e-9)
    session = solver.start(ro.get_problem("mm1"))
    for s in range(1, 4):
        batch = session.ask()
        assert batch.points.ravel() == pytest.approx([4, 4.1, 3.9])
        assert batch.fork and set(batch.groups) == {0} and set(batch.counts) == {4 + s}
        session.tell(np.zeros(batch.size))


@pytest.mark.parametrize(
    ("interval", "budget", "rate"),
    [({"scale": 0.5, "offset": 40, "exponent": 1}, 218_250, 2), (5, 7_500, 1.54)],
)
def test_algorithm_1_finds_the_steady_state_optimum_only_if_intervals_grow(interval, budget, rate):
    step = {"scale": 2, "offset": 5, "exponent": -1}
    solver = SQG(estimator="central", delta=0.1, step=step, replications=interval)
    best = ro.optimize(ro.get_problem("mm1"), solver, budget=budget, seed=1, workers=0)
    assert best.x == pytest.approx([rate], abs=0.1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"directions": 3}, "estimator: random"), ({"normalise": True}, "need a `step`")],
)
def test_settings_that_would_do_nothing_are_refused(settings, message):
    with pytest.raises(ro.RaysoptError, match=message):
        SQG(**settings)
