import numpy as np
import pytest
from by_hand import solve, square
from scipy.stats import kstest

import raysopt as ro
from raysopt.solvers.annealing import Annealing

BOX = ro.Box([-9] * 2, [9] * 2)


def test_a_fixed_temperature_gives_the_boltzmann_distribution():
    solver = Annealing(temperature=2, radius=3, replications=1)
    _, batches = solve(solver, square, ro.Box([-20], [20]), 10_000, noise=0, start=[0])
    walk = [batch.points[0, 0] for batch in batches[::10]]
    assert kstest(walk, "norm").pvalue > 0.01  # exp(-x^2 / 2)


def test_a_neighbour_is_uniform_within_the_radius_and_the_box():
    solver = Annealing(temperature=1e-9, radius=0.5, replications=3, crn=True)
    _, batches = solve(solver, np.sum, BOX, 3000, noise=0, start=[-9, -9])
    neighbours = np.array([batch.points[1] for batch in batches])
    assert kstest(neighbours.ravel(), "uniform", (-9, 0.5)).pvalue > 0.01
    assert (batches[0].counts.tolist(), batches[0].groups.tolist()) == ([3, 3], [0, 0])


def test_it_recommends_the_current_or_the_best_point():
    hot = {"temperature": 1e12, "radius": 2, "replications": 1}
    current, batches = solve(Annealing(**hot), square, BOX, 400, noise=0)
    best, _ = solve(Annealing(**hot, recommend="best"), square, BOX, 400, noise=0)
    walk = [batch.points[1] for batch in batches]
    assert np.array_equal(current, walk[-1])
    assert np.array_equal(best, min(walk, key=square))


@pytest.mark.parametrize(("width", "height"), [(1, 1), (1e-3, 1e9), (1e6, 1e-9)])
def test_the_defaults_suit_any_units(width, height):
    box = ro.Box([0, 0], [width, width])
    x, _ = solve(Annealing(), lambda x: height * square(x / width - 0.3), box, 5000, height / 1000)
    assert x / width == pytest.approx([0.3, 0.3], abs=0.05)


def test_it_leaves_a_region_that_fails():
    solver = Annealing(radius=0.5)
    x, _ = solve(solver, lambda x: square(x + 5) if x[0] < 0 else np.nan, BOX, 2000, start=[8, 8])
    assert x == pytest.approx([-5, -5], abs=0.7)
