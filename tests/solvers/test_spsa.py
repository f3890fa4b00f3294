import numpy as np
import pytest
from by_hand import solve, square

import raysopt as ro
from raysopt.solvers.spsa import SPSA

BOX = ro.Box([-9] * 3, [9] * 3)


@pytest.mark.parametrize("q", [1, 4])
def test_each_step_is_spalls(q):
    solver = SPSA(gain={"scale": 0.1, "exponent": -1}, perturbation={"exponent": -0.25}, q=q)
    last, batches = solve(solver, square, BOX, 10 * q, noise=0, start=[1, -2, 3])
    x = np.array([1.0, -2.0, 3.0])
    for k, batch in enumerate(batches, 1):
        plus, minus = batch.points[::2], batch.points[1::2]
        assert (plus + minus) / 2 == pytest.approx(np.tile(x, (q, 1)))
        assert abs(plus - x) == pytest.approx(np.full((q, 3), k**-0.25))
        estimates = [(square(a) - square(b)) / (a - b) for a, b in zip(plus, minus, strict=True)]
        x = x - 0.1 / k * np.mean(estimates, axis=0)
    assert len(batches) == 5
    assert last == pytest.approx(x)


def test_the_signs_are_fair_and_independent():
    _, batches = solve(SPSA(), lambda x: 0, ro.Box([-1] * 60, [1] * 60), 2000, noise=0)
    signs = np.array([np.sign(batch.points[0] - batch.points[1]) for batch in batches])
    assert abs(signs.mean(axis=0)).max() < 0.13
    assert abs(np.corrcoef(signs.T) - np.eye(60)).max() < 0.15


@pytest.mark.parametrize(("width", "height"), [(1, 1), (1e-3, 1e9), (1e6, 1e-9)])
def test_the_defaults_suit_any_units(width, height):
    box = ro.Box([0, 0], [width, width])
    x, _ = solve(SPSA(), lambda x: height * square(x / width - 0.3), box, 2000, height / 100)
    assert x / width == pytest.approx([0.3, 0.3], abs=0.05)


@pytest.mark.parametrize("outside", [False, True])
def test_probes_leave_the_box_only_where_the_problem_allows(outside):
    x, batches = solve(SPSA(), np.sum, BOX, 1000, defined_outside=outside)
    assert (min(batch.points.min() for batch in batches) < -9) == outside
    assert x == pytest.approx([-9] * 3, abs=1)


def test_crn_pairs_the_probes():
    _, (batch,) = solve(SPSA(q=2, crn=True), square, BOX, 4)
    assert batch.groups.tolist() == [0, 0, 2, 2]


def test_it_leaves_a_region_that_fails():
    x, _ = solve(SPSA(), lambda x: square(x + 5) if x[0] < 0 else np.nan, BOX, 2000, start=[8] * 3)
    assert x == pytest.approx([-5] * 3, abs=0.5)
