import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import raysopt as ro

MIXED = ro.Variables(a=ro.Real(1e-3, 10, log=True), n=ro.Integer(-2, 3), c=ro.Choice(["no", 1.5]))
LISTED = [
    ro.Finite([[0.5, 2], [1, 7], [3, 3]]),
    ro.Binary(3),
    ro.Allocation(3, 4),
    ro.Variables(n=ro.Integer(1, 3), c=ro.Choice(["p", "q"])),
]
SPACES = [ro.Box([-1, 100], [1, 900]), MIXED, *LISTED]


@given(st.sampled_from(SPACES), st.integers(0, 1000))
def test_points_stay_in_their_space_and_survive_the_round_trips(space, seed):
    rng = np.random.default_rng(seed)
    points = np.vstack(
        [space.sample(rng, 5), space.from_unit(rng.normal(0.5, 2, (5, space.dimension)))]
    )
    assert space.contains(points).all()
    np.testing.assert_allclose(space.from_unit(space.to_unit(points)), points, rtol=1e-12)
    for x in points:
        assert space.encode(space.decode(x)).tobytes() == x.tobytes()
        assert space.encode(space.plain(x)).tobytes() == x.tobytes()


@pytest.mark.parametrize(("space", "size"), list(zip(LISTED, [3, 8, 15, 6], strict=True)))
def test_a_small_space_lists_its_points_and_samples_them_evenly(space, size):
    assert space.size == len(np.unique(space.points, axis=0)) == size
    _, counts = np.unique(space.sample(np.random.default_rng(1), 6000), axis=0, return_counts=True)
    assert len(counts) == size
    assert np.abs(counts - 6000 / size).max() < 4 * np.sqrt(6000 / size)


def test_variables_arrive_in_their_own_types():
    x = MIXED.decode(np.array([0.5, -2.0, 0.0]))
    assert x == {"a": 0.5, "n": -2, "c": "no"}
    assert [type(value) for value in x.values()] == [float, int, str]


def test_a_log_scale_is_sampled_evenly_by_decade():
    values = MIXED.sample(np.random.default_rng(2), 4000)[:, 0]
    assert np.median(values) == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ro.Box([0, 0], [1]), "equal length"),
        (lambda: ro.Box([2], [1]), "must be below"),
        (lambda: ro.Box(["a"], [1]), "numbers only"),
        (lambda: ro.Finite([1, 1]), "twice"),
        (lambda: ro.Binary(0), "whole number"),
        (lambda: ro.Real(0, 1, log=True), "above 0"),
        (lambda: ro.Integer(0.5, 2), "whole numbers"),
        (lambda: ro.Choice("abc"), "list of options"),
        (lambda: ro.Variables(a=(0, 1)), "Real, Integer or Choice"),
        (lambda: ro.Binary(50).points, "too many to list"),
        (lambda: MIXED.encode({"a": 1, "n": 0.5, "c": "no"}), "n should be a whole number"),
        (lambda: ro.Problem(lambda x, rng, extra: 0, ro.Binary(1)), "cannot be called"),
        (lambda: ro.Problem(sum, ro.Box([0], [np.inf])), "needs the problem's `start`"),
        (lambda: ro.Problem(lambda x: 0, ro.Binary(1), sense="most"), "'min' or 'max'"),
        (lambda: ro.Problem(lambda x: 0, ro.Binary(1), start=[1], feasible=lambda x: 0), "breaks"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ro.RaysoptError, match=message):
        make()


def test_steps_are_the_values_that_a_person_would_write():
    space = ro.Variables(a=ro.Real(0, 1, step=0.1), n=ro.Integer(3, 100, step=5))
    assert space.size == 11 * 20
    assert sorted(set(space.points[:, 0])) == [k / 10 for k in range(11)]
    assert space.contains(space.sample(np.random.default_rng(1), 50)).all()
    assert space.decode(space.encode([0.1 + 0.2, 98])) == {"a": 0.3, "n": 98}
    with pytest.raises(ro.RaysoptError, match="steps of 5"):
        space.encode([0.3, 10])


def test_a_log_integer_is_as_often_below_64_as_above():
    values = ro.Variables(n=ro.Integer(1, 4096, log=True)).sample(np.random.default_rng(1), 4000)
    assert (values % 1 == 0).all()
    assert values.min() == 1
    assert (values <= 45).mean() == pytest.approx(0.5, abs=0.03)  # the middle of 0.5 and 4096.5


def test_a_permutation_stays_one():
    space, rng = ro.Permutation(4), np.random.default_rng(1)
    assert len(np.unique(space.sample(rng, 500), axis=0)) == len(space.points) == 24
    assert (space.from_unit(space.to_unit(space.points)) == space.points).all()
    assert space.contains(space.project(rng.normal(size=(9, 4)))).all()
    assert not space.contains(np.array([[0.0, 1, 1, 3]]))[0]


def test_a_bound_that_no_double_holds_is_kept():
    space = ro.Variables(n=ro.Integer(0, 2**63 - 1))
    assert space.decode(space.upper) == {"n": 2**63 - 1}


@pytest.mark.parametrize(
    ("space", "given", "meant"),
    [
        (ro.Box([0], [0.3]), 3 * 0.1, 0.3),
        (ro.Box([0], [0.3]), 0.3 - 3 * 0.1, 0),
        (ro.Variables(n=ro.Integer(0, 9)), 3 * 0.1 * 10, 3),
        (ro.Variables(a=ro.Real(0, 0.3, step=0.1)), 3 * 0.1, 0.3),
        (ro.Variables(a=ro.Real(1e-5, 1, log=True)), np.nextafter(1e-5, 0), 1e-5),
        (ro.Variables(a=ro.Choice([0.1, 0.3, "none"])), 3 * 0.1, 1),
        (ro.Finite([0.1, 0.3, 0.7]), 3 * 0.1, 0.3),
    ],
)
def test_rounding_is_forgiven(space, given, meant):
    assert space.encode([given]).tolist() == [meant]


@pytest.mark.parametrize(
    ("space", "given"),
    [
        (ro.Box([0], [0.3]), 0.30000001),
        (ro.Box([0], [1e300]), -0.001),
        (ro.Box([1e-30], [1]), 1e-31),
        (ro.Box([0], [1e-20]), -1e-21),
        (ro.Finite([1, 2]), np.nan),
    ],
)
def test_a_real_miss_is_shown_in_full(space, given):
    with pytest.raises(ro.RaysoptError, match=f"not {given}"):
        space.encode([given])


@pytest.mark.parametrize(
    "space",
    [
        ro.Box([0] * 2001, [1] * 2001),
        ro.Variables(**{f"v{i}": ro.Real(0, 1) for i in range(2001)}),
        ro.Variables(part=ro.Choice(range(2001))),
    ],
    ids=["Box", "Variables", "Choice"],
)
def test_messages_about_a_large_space_are_short(space):
    for mistake in (lambda: ro.get_solver("auto").start(space), lambda: space.encode([0] * 999)):
        with pytest.raises(ro.RaysoptError, match="2,001") as caught:
            mistake()
        assert len(str(caught.value)) < 500
