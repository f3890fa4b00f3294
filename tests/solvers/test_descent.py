"""What `sqg` and `concurrent-approximation` must both do with no settings."""

import numpy as np
import pytest
from by_hand import solve, square

import raysopt as ro

BOX = ro.Box([-5, -5], [5, 5])


@pytest.fixture(params=["sqg", "concurrent-approximation"])
def solver(request):
    return ro.get_solver(request.param)


@pytest.mark.parametrize(("width", "height"), [([1, 1], 1), ([1e-6, 1e6], 1e9), ([1e4, 1], 1e-9)])
def test_units_do_not_matter(solver, width, height):
    box = ro.Box([0, 0], width)
    x, _ = solve(solver, lambda x: height * square(x / width - 0.3), box, 1000, height / 100)
    assert x / width == pytest.approx([0.3, 0.3], abs=0.04)


def test_it_maximises(solver):
    x, _ = solve(solver, lambda x: -square(x - 1), BOX, 1000, sense="max")
    assert x == pytest.approx([1, 1], abs=0.15)


def test_it_travels_far_along_open_axes(solver):
    space = ro.Box([0, -np.inf], [np.inf, np.inf])
    x, _ = solve(solver, lambda x: square(x - [100, -30]), space, 3000, start=[1, 0])
    assert x == pytest.approx([100, -30], abs=3)


def test_it_slides_along_a_feasibility_rule(solver):
    x, batches = solve(
        solver, lambda x: square(x - 1), BOX, 1000, start=[4, -4.5], feasible=lambda x: sum(x) <= 0
    )
    assert x == pytest.approx([0, 0], abs=0.25)
    assert max(batch.points.sum(axis=1).max() for batch in batches) <= 0


@pytest.mark.parametrize("start", [[-4, 4], [4, 4]])
@pytest.mark.parametrize("budget", [200, 1500])
def test_it_stays_out_of_a_failing_region_that_hides_the_optimum(solver, start, budget):
    x, _ = solve(solver, lambda x: np.nan if x[0] > 0 else square(x - 1), BOX, budget, start=start)
    assert -1.5 < x[0] <= 0
    assert x[1] == pytest.approx(1, abs=1)


def test_random_failures_do_not_mislead_it(solver):
    rng = np.random.default_rng(1)
    x, _ = solve(solver, lambda x: np.nan if rng.random() < 0.2 else square(x - 1), BOX, 1500)
    assert x == pytest.approx([1, 1], abs=0.3)


def test_the_adaptive_step_keeps_rare_long_directions_at_their_weight():
    rng, session = np.random.default_rng(1), ro.get_solver("sqg", estimator="supplied").start(BOX)
    for _ in range(8000):  # x - 1 on average, but x + 1 in 49 steps of 50
        gradient = session.ask().points[0] + 1 - 100 * (rng.random(2) < 0.02)
        session.tell(0, {"gradient[0]": gradient[0], "gradient[1]": gradient[1]})
    assert session.x == pytest.approx([1, 1], abs=0.7)


def test_a_flat_objective_leaves_it_where_it_began(solver):
    x, _ = solve(solver, lambda x: 0.0, BOX, 200, noise=0, start=[1, 2])
    assert x == pytest.approx([1, 2])


def test_it_tunes_a_queue_within_one_run(solver):
    best = ro.optimize(ro.get_problem("mm1"), solver, budget=100_000, seed=1, workers=0)
    assert best.x == pytest.approx([2], abs=0.3)
