import numpy as np
import pytest
from scipy.spatial.distance import pdist

import raysopt as ro
from raysopt.solvers.gp import GP

SQUARE = ro.Box([-5, -5], [5, 5])
HERE = {"workers": 0, "progress": False}


def bowl(x):
    return float(np.sum((np.asarray(x) - 1) ** 2))


class Noisy:
    """A function plus noise that common random numbers cannot cancel. It remembers its calls."""

    def __init__(self, mean, sd):
        self.mean, self.sd, self.calls = mean, sd, []
        self.rng = np.random.default_rng(0)

    def __call__(self, x, rng):
        self.calls.append(x)
        return self.mean(x) + self.sd * self.rng.normal()


def answer(simulate, space, budget, solver="gp", seed=0, on_error="raise", **keywords):
    problem = ro.Problem(simulate, space, name="test", version=1, **keywords)
    given = {"budget": budget, "seed": seed, "on_error": on_error, "final_replications": 0}
    return ro.optimize(problem, solver, **given, **HERE).x


def driven(solver, search, simulate):
    """Run a search without the engine, and return the points that it asked for."""
    session, asked = ro.Session(solver, search), []
    while batch := session.ask():
        asked.append(batch.points[0])
        session.tell([simulate(batch.points[0], None) for _ in range(batch.size)])
    return np.array(asked)


def test_it_places_an_optimum_more_closely_than_the_noise_allows_to_see():
    assert bowl(answer(Noisy(bowl, 1), SQUARE, 40)) < 0.1


def test_common_random_numbers_cancel_shared_noise():
    def simulate(x, rng):
        return bowl(x) + 30 * rng.normal()

    assert bowl(answer(simulate, SQUARE, 40)) < 0.01
    assert bowl(answer(simulate, SQUARE, 40, GP(crn=False))) > 0.1


def test_values_that_span_many_orders_of_magnitude():
    assert bowl(answer(Noisy(lambda x: np.expm1(bowl(x) / 2), 0.05), SQUARE, 50)) < 0.05


def test_a_huge_value_for_bad_designs():
    assert bowl(answer(Noisy(lambda x: 1e30 if x[0] < 0 else bowl(x), 0.1), SQUARE, 40)) < 0.1


def test_variables_that_do_not_matter():
    x = answer(Noisy(lambda x: bowl(x[[2, 7]]), 0.3), ro.Box([-5] * 10, [5] * 10), 50)
    assert bowl(x[[2, 7]]) < 0.1


@pytest.mark.parametrize("best", [2e-3, 400])
def test_a_wide_positive_range(best):
    x = answer(Noisy(lambda x: np.log(x[0] / best) ** 2, 0.05), ro.Box([1e-4], [1e3]), 25)
    assert x[0] == pytest.approx(best, rel=0.2)


def test_an_optimum_on_a_bound_is_met_exactly():
    x = answer(Noisy(lambda x: 3 * x[0] + bowl(x[1]), 0.3), SQUARE, 30)
    assert x[0] == -5 and abs(x[1] - 1) < 0.3


def test_an_optimum_far_along_an_unbounded_axis():
    space = ro.Box([0, -np.inf], [np.inf, np.inf])
    x = answer(Noisy(lambda x: bowl(x / [40, -25]), 0.001), space, 60, start=[1, 0])
    assert x == pytest.approx([40, -25], rel=0.1)


def test_mixed_variables():
    def mean(x):
        return bowl(x["a"]) + (x["n"] - 13) ** 2 / 2 + 3 * (x["rule"] != "edd")

    rules = ro.Choice(["fifo", "edd", "spt", "lifo"])
    space = ro.Variables(a=ro.Real(-5, 5), n=ro.Integer(1, 30), rule=rules, fixed=ro.Integer(2, 2))
    x = answer(Noisy(mean, 0.2), space, 60)
    assert (x["n"], x["rule"]) == (13, "edd") and abs(x["a"] - 1) < 0.3


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
def test_it_keeps_out_of_a_region_that_fails_and_ends_at_its_edge():
    simulate = Noisy(lambda x: np.nan if x[0] > 0 else bowl(x), 0.1)
    x = answer(simulate, SQUARE, 60, on_error="skip")
    assert x[0] <= 0 and bowl(x) < 1.3
    assert np.mean(np.array(simulate.calls)[:, 0] > 0) < 0.3


def test_few_calls_fail_beside_the_optimum_although_many_are_in_flight():
    simulate = Noisy(lambda x: np.nan if x.sum() > 7.2 else 10 + bowl(x - 4), 0)
    search = ro.Search(ro.Problem(bowl, SQUARE, deterministic=True), 100, seed=0, parallelism=8)
    asked = driven(GP(), search, simulate)
    assert np.count_nonzero(asked.sum(axis=1) > 7.2) <= 20
    assert simulate.mean(search.x) < 1.02 * (10 + 2 * 1.4**2)


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
def test_calls_that_fail_at_random_do_not_keep_it_from_the_optimum():
    def simulate(x, rng):
        return np.nan if rng.random() < 0.2 else bowl(x) + 0.3 * rng.normal()

    assert bowl(answer(simulate, SQUARE, 50, GP(crn=False), on_error="skip")) < 0.1


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "mean",
    [lambda x: -4 * np.expm1(-bowl(x - 1)), lambda x: min(bowl(x - 1), 4)],
    ids=["peak", "cap"],
)
def test_it_finds_a_dip_in_a_plateau(mean, seed):
    assert mean(answer(Noisy(mean, 0.1), SQUARE, 50, seed=seed)) < 0.1


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
@pytest.mark.parametrize(
    ("limit", "output", "least"),
    [
        ("y <= 0", lambda x: 0.0, 0),
        ("quantile(y, 0.9) <= 1", lambda x: 0.0, 0),
        ("y <= 1e-6", lambda x: max(x[0] - 3, 0), 0),
        ("y <= 0", lambda x: max(x[0], 0), 1),
        ("quantile(y, 0.9) <= 0", lambda x: max(x[0] - 3, 0), 0),
        ("y >= 1", lambda x: x[0] < 0, 1),
    ],
)
def test_a_limit_that_good_points_meet_exactly(limit, output, least):
    def simulate(x, rng):
        return {"objective": bowl(x) + 0.05 * rng.normal(), "y": output(x)}

    assert least <= bowl(answer(simulate, SQUARE, 45, constraints=[limit])) < least + 0.25


def test_it_learns_from_history_beyond_the_bounds():
    points = np.random.default_rng(5).uniform([2, -5], [9, 5], (20, 2))
    history = ro.Observed(ro.Batch(points), np.array([*map(bowl, points)]), 1.0, {})
    problem = ro.Problem(bowl, ro.Box([-5, -5], [1.5, 5]), deterministic=True)
    search = ro.Search(problem, 6, seed=0, history_outside=history)
    assert problem.allows(driven(GP(), search, Noisy(bowl, 0))).all()
    assert bowl(search.x) < 0.05


def test_results_may_come_in_any_order():
    search = ro.Search(ro.Problem(bowl, SQUARE, deterministic=True), 30, seed=0, parallelism=4)
    steps, pending, seen = GP().search(search), [], None
    while search.remaining:
        step, seen = steps.send(seen), None
        if isinstance(step, ro.Batch):
            pending.append(step)
            search.reserved += step.size
        else:
            batch = pending.pop(search.rng.integers(len(pending)))
            seen = ro.Observed(batch, np.array([bowl(batch.points[0])]), 1.0, {})
        search.outstanding = len(pending)
    assert bowl(search.x) < 0.01


@pytest.mark.parametrize("budget", [3, 12, 35])
def test_without_noise_the_answer_is_the_best_point_seen(budget):
    simulate = Noisy(lambda x: bowl(x) + np.sin(40 * x).sum(), 0)
    x = answer(simulate, SQUARE, budget, start=[1.06, 1.06])
    assert simulate.calls[0].tolist() == [1.06, 1.06]
    assert simulate.mean(x) == min(map(simulate.mean, simulate.calls))


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
def test_a_flat_function_is_no_trouble():
    assert SQUARE.contains(answer(lambda x: 7.0, SQUARE, 20))


def test_a_space_of_one_point():
    assert answer(lambda x: 7.0, ro.Variables(a=ro.Real(2, 2)), 20) == {"a": 2}


def test_a_deterministic_search_converges_and_repeats_no_point():
    def valley(x):
        return (1 - x[0]) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2

    search = ro.Search(ro.Problem(valley, SQUARE, deterministic=True), 70, seed=0)
    asked = driven(GP(), search, Noisy(valley, 0))
    assert len(np.unique(asked, axis=0)) == 70
    assert valley(search.x) == min(map(valley, asked)) < 1e-3


def test_a_deterministic_search_ends_when_no_point_is_left():
    problem = ro.Problem(bowl, ro.Binary(4), deterministic=True, feasible=lambda x: x[0] == 0)
    search = ro.Search(problem, 50, seed=0, parallelism=3)
    assert len(driven(GP(), search, Noisy(bowl, 0))) == 8
    assert search.x.tolist() == [0, 1, 1, 1]


def test_history_takes_the_place_of_calls_and_is_not_simulated_again():
    simulate = Noisy(bowl, 0.3)
    points = np.random.default_rng(5).uniform(-5, 5, (40, 2))
    values = np.array([np.nan] + [simulate(x, None) for x in points[1:]])
    history = ro.Observed(ro.Batch(points), values, 1.0, {})
    search = ro.Search(ro.Problem(bowl, SQUARE, start=points[3]), 6, seed=0, history=history)
    asked = driven(GP(), search, simulate)
    assert bowl(search.x) < 0.05
    assert not {*map(tuple, asked)} & {*map(tuple, points)}


def test_pending_points_keep_the_queue_full_and_stay_apart():
    simulate = Noisy(bowl, 0.5)
    search = ro.Search(ro.Problem(bowl, SQUARE), 80, seed=0, parallelism=8)
    steps, pending, depths, nearest = GP().search(search), [], [], []
    seen = None
    while search.remaining:
        step, seen = steps.send(seen), None
        if isinstance(step, ro.Batch):
            pending.append(step)
            search.reserved += step.size
        else:
            points = np.vstack([batch.points for batch in pending])
            depths.append(len(points))
            nearest.append(np.quantile(pdist(points), [0, 0.1]))
            batch = pending.pop(0)
            seen = ro.Observed(batch, np.array([simulate(batch.points[0], None)]), 1.0, {})
        search.outstanding = len(pending)
    assert min(depths) == 8 and np.median(depths) == 16
    assert np.min(nearest) > 0 and np.median(nearest, axis=0)[1] > 0.3
    assert bowl(search.x) < 0.05


def test_the_same_bits_on_any_number_of_workers():
    problem = ro.Problem(lambda x, rng: np.sum((x - 1) ** 2) * rng.lognormal(), SQUARE, name="bits")
    given = {"budget": 30, "parallelism": 4, "progress": False}
    here, there = (ro.optimize(problem, "gp", workers=n, **given) for n in (0, 2))
    assert np.array_equal(np.stack(here.trace.x), np.stack(there.trace.x))


def test_it_stays_just_within_a_noisy_limit_and_lists_a_bolder_and_a_safer_point():
    def simulate(x, rng):
        return {"objective": x.sum() + 0.1 * rng.normal(), "load": x @ x + 0.3 * rng.normal()}

    problem = ro.Problem(simulate, SQUARE, constraints=["load <= 2"])
    search, rng = ro.Search(problem, 60, seed=0), np.random.default_rng(0)
    session = ro.Session(GP(), search)
    while batch := session.ask():
        outputs = simulate(batch.points[0], rng)
        session.tell([outputs.pop("objective")], {"load": [outputs["load"]]})
    assert search.x @ search.x <= 2 and search.x.sum() < -1.85
    loads = np.square(search.listed).sum(axis=1)
    assert loads[0] > search.x @ search.x > loads[1]


@pytest.mark.parametrize(
    "limit, output, least",
    [
        ("quantile(y, 0.9) <= 0", lambda x, rng: rng.normal() - x, 1.2816),
        ("quantile(y, 0.1) >= 0", lambda x, rng: x - rng.exponential(), 2.3026),
        ("quantile(y, 0.8) <= 0", lambda x, rng: max(rng.normal() - x, 0), 0.8416),
    ],
    ids=["above", "below", "often on the bound"],
)
def test_it_stays_just_within_a_limit_on_a_quantile(limit, output, least):
    def simulate(x, rng):
        return {"objective": x[0], "y": output(x[0], rng)}

    x = answer(simulate, ro.Box([-3], [9]), 240, GP(replications=8), constraints=[limit])
    assert least < x[0] < least + 0.8


@pytest.mark.parametrize("kind", [ro.Real, ro.Integer])
def test_linear_constraints_that_leave_a_tiny_part_of_the_box(kind):
    simulate = Noisy(lambda x: bowl([x["a"] - 5, x["b"] - 1, x["c"] - 11]), 0.3)
    space = ro.Variables(a=kind(0, 5000), b=kind(0, 5000), c=kind(0, 5000))
    x = answer(simulate, space, 35, constraints=["a + b + c == 20", "a - b >= 1"])
    assert all(sum(call.values()) == pytest.approx(20) for call in simulate.calls)
    assert simulate.mean(x) < 0.3


@pytest.mark.parametrize(
    "problem, cause",
    [
        (ro.Problem(bowl, ro.Binary(41)), "at most 40 variables"),
        (ro.Problem(bowl, ro.Permutation(5)), "orders"),
        (ro.Problem(lambda x, rng, s: (0, s), SQUARE, state=lambda rng: 0), "no state"),
    ],
)
def test_what_it_cannot_search_is_refused_up_front(problem, cause):
    with pytest.raises(ro.RaysoptError, match=cause):
        ro.optimize(problem, "gp", budget=50, **HERE)
