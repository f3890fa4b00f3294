"""Linear constraints on log variables and listed numbers, and the moves that they leave."""

import itertools

import numpy as np
import pytest
from scipy import stats

import raysopt as ro
from raysopt.kinds.sensitivity.neighbours import neighbours

RATE = ro.Real(1e-6, 1, log=True)
PIPES = ro.Variables(
    pipe=ro.Choice([125, 50, 80]), lagging=ro.Integer(0, 60), valve=ro.Choice([0.5, 2])
)


def constrained(space, *constraints):
    return ro.Problem(lambda x, rng: 0, space, constraints=constraints)


def test_ordered_log_variables_are_sampled_as_order_statistics():
    problem = constrained(ro.Variables(a=RATE, b=RATE, c=RATE), "a <= b", "b <= c")
    units = problem.space.to_unit(ro.Search(problem, 1, seed=1).sample(3000))
    for k in range(3):
        assert stats.kstest(units[:, k], stats.beta(k + 1, 3 - k).cdf).pvalue > 0.01


def test_log_shares_cover_their_decades():
    problem = constrained(ro.Variables(a=RATE, b=RATE, c=RATE), "a + b + c == 1")
    search = ro.Search(problem, 1, seed=1)
    samples = search.sample(300)
    assert problem.allows(samples).all()
    assert 0.35 < (samples < 1e-3).mean() < 0.6
    assert search.project(np.array([[1e-5, 1e-3, 0.5]]))[0, :2] == pytest.approx([1e-5, 1e-3], 0.01)


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("pipe + 2 * lagging <= 120", lambda x: x["pipe"] + 2 * x["lagging"] <= 120),
        ("pipe + lagging == 130", lambda x: x["pipe"] + x["lagging"] == 130),
        ("pipe >= 100 * valve", lambda x: x["pipe"] >= 100 * x["valve"]),
    ],
)
def test_a_choice_of_numbers_counts_as_its_number(text, holds):
    problem = constrained(PIPES, text)
    assert problem.allows(PIPES.points).tolist() == [*map(holds, PIPES.decode_rows(PIPES.points))]
    search = ro.Search(problem, 1, seed=1)
    points = np.vstack([search.sample(20), search.project(PIPES.points[::17])])
    assert all(map(holds, PIPES.decode_rows(points)))


def test_listed_numbers_that_leave_no_point_are_refused():
    with pytest.raises(ro.RaysoptError, match="No point"):
        constrained(PIPES, "pipe == 100")


def test_a_constraint_on_listed_numbers_is_judged_by_their_values():
    problem = ro.Problem(lambda x, rng: rng.normal(), PIPES, constraints=["pipe >= 100"])
    table = ro.evaluate(problem, [[125, 0, 2], [80, 0, 2]], 2, workers=0)
    assert table.verdict.tolist() == ["met", "broken"]


def moves(problem, x):
    found = neighbours(problem, problem.space.encode(x)).values()
    assert problem.allows(np.array([*found])).all()
    return {tuple(point.round(9).tolist()) for point in found}


def test_moves_along_an_equality_of_whole_numbers():
    space = ro.Variables(vans=ro.Integer(0, 20), trucks=ro.Integer(0, 20))
    assert moves(constrained(space, "2 * vans + 3 * trucks == 30"), [6, 6]) == {(3, 8), (9, 4)}


def test_moves_along_two_equalities():
    problem = constrained(ro.Box([0] * 3, [1] * 3), "x0 + x1 + x2 == 1", "x0 == x1")
    assert moves(problem, [0.3, 0.3, 0.4]) == {(0.25, 0.25, 0.5), (0.35, 0.35, 0.3)}


def test_moves_of_an_allocation_with_an_equality():
    assert moves(constrained(ro.Allocation(3, 9), "x0 == x1"), [3, 3, 3]) == {(2, 2, 5), (4, 4, 1)}


def test_moves_in_a_list_pass_over_points_that_are_not_allowed():
    space = ro.Finite(list(itertools.product(range(9), repeat=2)))
    assert {(3, 3), (5, 5)} <= moves(constrained(space, "x0 == x1"), [4, 4])


def test_another_option_takes_the_room_that_it_needs():
    assert (2, 20, 0) in moves(constrained(PIPES, "pipe + 2 * lagging <= 120"), [50, 35, 0.5])


def test_a_point_without_neighbours_says_so():
    problem = constrained(ro.Box([0] * 2, [1] * 2), "x0 + x1 == 1", "x0 == x1")
    with pytest.warns(ro.RaysoptWarning, match="no move"):
        assert not neighbours(problem, np.array([0.5, 0.5]))
