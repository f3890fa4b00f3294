"""The default solver, against optima known in closed form."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

import raysopt as ro
from raysopt.solvers.auto import Auto
from raysopt.solvers.auto.check import challenge
from raysopt.solvers.auto.gaussian import Gaussian
from raysopt.solvers.auto.observer import Observer
from raysopt.solvers.auto.surface import Surface
from raysopt.solvers.parts.cube import Cube
from raysopt.solvers.parts.record import Rows

MIXED = ro.Variables(
    rule=ro.Choice(["a", "b", "c"]), rate=ro.Real(1e-4, 100, log=True), servers=ro.Integer(1, 9)
)
SPACES = [
    ro.Box([0], [1]),
    ro.Box([-1e-6, 0, 5], [1e-6, 1e9, 6]),
    ro.Finite([7]),
    ro.Finite([[a**2, b, 1] for a in range(9) for b in (0.5, 2, 3)]),
    ro.Binary(7),
    ro.Allocation(4, 12),
    ro.Allocation(1, 3),
    ro.Variables(fixed=ro.Integer(2, 2), only=ro.Choice(["a"]), x=ro.Real(0, 1)),
    ro.Variables(n=ro.Integer(1, 4096, log=True), share=ro.Real(0, 1, step=0.05)),
    ro.Box([0, 2], [1, 2]),
    ro.Permutation(6),
    MIXED,
]


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


def box(n):
    return ro.Box([-5] * n, [5] * n)


def bowl(points):
    return ((points - 1) ** 2).sum(axis=-1)


def normal(mean, sd=1.0):
    """Independent noise, which common random numbers do not cancel."""
    return lambda batch, rng: rng.normal(np.repeat(mean(batch.points), batch.counts), sd)


def solve(space, observe, budget, seed=0, solver=None, batches=None, **keywords):
    problem = ro.Problem(lambda x: 0.0, space, name="test", **keywords)
    session = (solver or Auto()).start(problem, budget=budget, seed=seed)
    rng = np.random.default_rng(seed)
    while batch := session.ask():
        session.tell([observe(batch, rng)])
        if batches is not None:
            batches.append(batch)
    return space.encode(session.x)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    space=st.sampled_from(SPACES),
    budget=st.integers(1, 20) | st.integers(201, 260),
    values=st.sampled_from([[0.0], [0.0, 1.0], [np.nan], [np.nan, 1.0, 2.0], [1e-30, 1.0, 1e308]]),
    crn=st.booleans(),
)
def test_any_space_budget_and_values_give_a_point(space, budget, values, crn):
    batches = []
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        x = solve(
            space,
            lambda batch, rng: rng.choice(values, batch.size),
            budget,
            solver=Auto(crn=crn),
            batches=batches,
        )
    assert space.contains(x[None])[0]
    assert space.size == 1 or 0.6 * budget - 2 <= sum(batch.size for batch in batches) <= budget


@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_the_cube_holds_every_point(space):
    search = ro.Search(ro.Problem(lambda x: 0.0, space), 1, 0)
    if space.size > 1:
        cube, points = Cube(search), search.sample(50)
        assert cube.points(cube.units(points)) == pytest.approx(points, rel=1e-9)
    else:
        assert (solve(space, normal(bowl), 100) == space.points[0]).all()


def test_the_surface_recovers_a_cubic_through_shared_noise():
    rng = np.random.default_rng(0)
    z, groups = rng.normal(size=(600, 3)), np.arange(600) // 6
    gradient, hessian = np.array([1, -2, 0.5]), np.array([[4, 1, 0], [1, 2, -1], [0, -1, 3]])
    y = z @ gradient + (z @ hessian * z).sum(axis=1) / 2 + z[:, 0] ** 3
    y += rng.normal(0, 1000, 100)[groups]
    gaussian = Gaussian(np.zeros(3), np.eye(3), np.eye(3))
    surface = Surface(gaussian, z, Rows(z, y, None, None, None, np.ones(600), groups), None)
    unit = surface.gradient[0]
    assert surface.gradient / unit == pytest.approx(gradient, abs=1e-3)
    assert surface.hessian / unit == pytest.approx(hessian, abs=1e-3)


def test_scale_offset_and_units_do_not_matter():
    units = np.array([1e-6, 1, 1e7])
    plain = solve(box(3), normal(bowl), 500)
    observe = normal(lambda points: bowl(points / units - 7))
    space = ro.Box(2 * units, 12 * units)
    other = solve(space, lambda batch, rng: 1e-9 * (observe(batch, rng) + 1000), 500)
    assert other / units - 7 == pytest.approx(plain, abs=1e-6)
    assert bowl(plain) < 0.05


def test_an_ill_conditioned_bowl():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]

    def mean(points):
        return ((points - 1) @ turn) ** 2 @ np.geomspace(1, 1e6, 5)

    assert mean(solve(box(5), normal(mean), 4000)) < 0.05


def test_an_optimum_on_the_boundary_is_met_exactly():
    x = solve(box(3), normal(lambda p: p[:, 0] - p[:, 1] + (p[:, 2] - 1) ** 2), 1000)
    assert x[:2] == pytest.approx([-5, 5], abs=1e-9)
    assert x[2] == pytest.approx(1, abs=0.1)


def test_it_minimises_the_mean_and_not_the_median():
    """A newsvendor's best stock is a high quantile of demand, though most days favour less."""

    def cost(x, rng):
        left = x[0] - rng.exponential()
        return max(left, -19 * left)

    best = ro.optimize(ro.Problem(cost, ro.Box([0], [10])), budget=5000, seed=1, workers=0)
    assert best.x[0] == pytest.approx(math.log(20), abs=0.4)


def test_it_leaves_a_shallow_basin():
    def mean(points):
        return np.minimum(bowl(points - 2), 2 + bowl(points + 4))

    ends = [solve(box(2), normal(mean, 0.3), 3000, seed, start=[-3, -3]) for seed in range(3)]
    assert max(map(mean, ends)) < 0.05


def test_ripples_are_not_mistaken_for_noise():
    """A point that ignores Rastrigin's ripples scores about 10 a variable, a next best dip 1."""

    def rastrigin(points):
        return bowl(points) + (10 - 10 * np.cos(2 * np.pi * points)).sum(axis=-1)

    assert max(rastrigin(solve(box(6), normal(rastrigin), 8000, seed)) for seed in range(3)) < 6


def test_ripples_under_noise_that_grows_with_the_value():
    def rastrigin(points):
        return bowl(points) + (10 - 10 * np.cos(2 * np.pi * points)).sum(axis=-1)

    def observe(batch, rng):
        return np.repeat(rastrigin(batch.points), batch.counts) * rng.normal(1, 0.2, batch.size)

    assert max(rastrigin(solve(box(8), observe, 6000, seed)) for seed in range(3)) < 12


def test_a_strict_rule_without_noise():
    space, start = ro.Permutation(9), np.arange(9)

    def rule(x):
        return (x[:-5] == start[:-5]).all()

    problem = ro.Problem(
        lambda x: x[-1] - x[-5], space, start=start, feasible=rule, deterministic=True
    )
    x = ro.optimize(problem, budget=60, workers=0).x
    assert rule(x) and x[-1] - x[-5] < 0


@pytest.mark.parametrize(("lead", "wins"), [(3, True), (0, False), (-3, False)])
def test_a_rival_must_be_clearly_better(lead, wins):
    class Duel(ro.Solver):
        def search(self, search):
            observer = Observer(search, crn=True, parallelism=1, memory=10)
            search.recommend((yield from challenge(observer, np.zeros(1), np.ones(1))))

    observe = normal(lambda points: -lead * points[:, 0])
    assert {solve(box(1), observe, 40, seed, Duel())[0] for seed in range(20)} == {wins}


def test_it_settles_in_a_well_that_a_quadratic_overshoots():
    def miss(points):
        return 1 - 0.8 / (1 + bowl(points - 1) / 6)

    def observe(batch, rng):
        return 1.0 * (rng.random(batch.size) < np.repeat(miss(batch.points), batch.counts))

    assert max(miss(solve(box(3), observe, 2000, seed)) for seed in range(3)) < 0.3


def test_an_unbounded_optimum_far_from_the_start():
    space = ro.Box([-np.inf, 0], [np.inf, np.inf])
    x = solve(space, normal(lambda p: bowl(p / 300), 0.1), 1000, start=[0, 0])
    assert x == pytest.approx([300, 300], rel=0.1)


def test_mixed_variables():
    def mean(p):
        return 2.0 * (p[:, 0] != 1) + (np.log10(p[:, 1]) + 2) ** 2 + (p[:, 2] - 6) ** 2

    assert solve(MIXED, normal(mean, 0.5), 1000) == pytest.approx([1, 0.01, 6], rel=0.2)


def test_large_discrete_spaces():
    assert solve(ro.Binary(15), normal(lambda p: -p.sum(axis=1)), 1000).all()
    shares = np.array([2, 4, 6, 8, 10])
    x = solve(ro.Allocation(5, 30), normal(lambda p: bowl(p - shares + 1)), 1000)
    assert (x == shares).all()


def test_more_variables_than_a_surface_takes():
    assert solve(ro.Binary(110), normal(lambda p: -p.sum(axis=1)), 3000).sum() > 100


def test_too_many_variables_are_refused():
    with pytest.raises(ro.RaysoptError, match="at most 2,000 variables"):
        Auto().start(ro.Binary(2001))


def test_an_optimum_on_the_edge_of_the_feasible_set():
    x = solve(box(3), normal(bowl), 1000, feasible=lambda x: x.sum() <= 0)
    assert x.sum() <= 0
    assert bowl(x) < 3 + 0.1


@pytest.mark.parametrize("seed", range(3))
def test_an_optimum_on_the_edge_of_a_failing_region(seed):
    observe = normal(lambda p: np.where(p.sum(axis=1) > 0, np.nan, bowl(p)))
    x = solve(box(2), observe, 1000, seed, start=[4, 4])
    assert x.sum() <= 0
    assert bowl(x) < 2 + 0.4


def test_a_small_space_beats_sequential_halving():
    """Halving finds the likeliest of 101 Poisson demands 72% of the time."""

    def observe(batch, rng):
        return -1.0 * (batch.points == rng.poisson(10, batch.replications))

    space = ro.Finite(range(101))
    assert np.mean([solve(space, observe, 5000, seed)[0] in (9, 10) for seed in range(400)]) > 0.72


@pytest.mark.parametrize("space", [box(2), ro.Finite(range(30))], ids=repr)
def test_parallelism_widens_the_batches(space):
    batches = []
    solve(space, normal(bowl), 5000, solver=Auto(parallelism=300), batches=batches)
    assert min(batch.size for batch in batches) >= 300


@pytest.mark.parametrize("crn", [False, True])
def test_crn_says_whether_streams_are_shared(crn):
    batches = []
    solve(box(2), normal(bowl), 250, solver=Auto(crn=crn), batches=batches)
    shared = [len(set(batch.groups)) < len(batch.groups) for batch in batches]
    assert set(shared) == {crn}


def test_a_session_without_a_budget_goes_on_improving():
    session, rng, observe = Auto().start(box(2)), np.random.default_rng(0), normal(bowl)
    while session.observations < 3500:
        batch = session.ask()
        assert batch.size < 500
        session.tell(observe(batch, rng))
    assert bowl(session.x) < 0.01


def test_a_large_budget_has_an_answer_early():
    session, rng = Auto().start(box(2), budget=100_000), np.random.default_rng(0)
    observe = normal(bowl, 5)
    while session.observations < 1200:
        session.tell(observe(session.ask(), rng))
    assert bowl(session.x) < 0.03


def test_a_thin_valley_across_the_box():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(10, 10)))[0]

    def discus(points):
        turned = (points - 3 * np.cos(np.arange(10))) @ turn
        return 1e6 * turned[..., 0] ** 2 + (turned**2).sum(axis=-1)

    assert discus(solve(box(10), normal(discus), 8000)) < 0.1


def test_amounts_that_have_only_a_floor():
    def mean(points):
        return (points + 0.25 / points).sum(axis=-1) - 10

    space = ro.Box([0.01] * 10, [np.inf] * 10)
    assert mean(solve(space, normal(mean, 0.3), 1000, start=[8] * 10)) < 0.5


def test_a_thousand_variables_are_searched_without_a_full_covariance(monkeypatch):
    monkeypatch.delattr(np.linalg, "eigh")
    centre = 3 * np.sin(np.arange(1000))
    x = solve(box(1000), normal(lambda p: bowl(p - centre)), 5000)
    assert bowl(x - centre) < 0.7 * bowl(-centre)


@pytest.mark.parametrize("budget", [8, 40, 250])
@pytest.mark.parametrize("space", [box(5), box(45)], ids=["5", "45"])
def test_without_noise_the_answer_is_the_best_point_seen(space, budget):
    def needle(points):
        return -np.exp(-bowl(points)) + 1e-3 * np.cos(40 * points).sum(axis=-1)

    start, batches = np.full(space.dimension, 1.05), []
    x = solve(space, normal(needle, 0), budget, batches=batches, start=start)
    assert needle(x) <= min(needle(start), *(needle(batch.points).min() for batch in batches))


def test_without_noise_a_stopped_search_has_the_best_point_seen():
    session, least = Auto().start(box(4), budget=5000), np.inf
    while session.observations < 200:
        batch = session.ask()
        session.tell([np.repeat(bowl(batch.points), batch.counts)])
        least = min(least, bowl(batch.points).min())
    assert bowl(session.x) == least


@pytest.mark.parametrize(
    ("lower", "upper", "start", "optimum"),
    [
        (-1e9, 1e9, [1, 1], 3),
        (-1e9, 1e9, None, 3),
        (0, 1e300, [1, 1], 40),
        (0, 1e6, [0, 0], 4e5),  # here the bound means what it says
    ],
)
def test_a_huge_bound(lower, upper, start, optimum):
    observe = normal(lambda p: bowl(p / optimum), 0.05)
    x = solve(ro.Box([lower] * 2, [upper] * 2), observe, 500, start=start)
    assert x == pytest.approx([optimum] * 2, rel=0.05)


@pytest.mark.parametrize("unit", [1e-290, 1e305])
def test_values_at_the_ends_of_the_doubles(unit):
    observe = normal(bowl, 0.1)
    with np.errstate(over="raise", invalid="raise"):
        assert bowl(solve(box(2), lambda batch, rng: unit * observe(batch, rng), 400)) < 0.01


def test_steps_log_integers_and_a_pinned_variable():
    space = ro.Variables(
        n=ro.Integer(1, 4096, log=True), share=ro.Real(0, 1, step=0.05), fixed=ro.Real(2, 2)
    )
    observe = normal(lambda p: np.log(p[:, 0] / 3) ** 2 + 20 * (p[:, 1] - 0.35) ** 2, 0.03)
    assert solve(space, observe, 500).tolist() == [3, 0.35, 2]


def test_an_order_of_jobs():
    """By Smith's rule, the least weighted completion time goes by duration over weight."""
    durations, weights = np.random.default_rng(0).uniform(1, 10, (2, 12))

    def mean(points):
        orders = points.astype(int)
        return (weights[orders] * durations[orders].cumsum(axis=-1)).sum(axis=-1)

    x = solve(ro.Permutation(12), normal(mean, 20), 1500)
    assert mean(x) < 1.01 * mean(np.argsort(durations / weights))


def test_history_leads_to_a_narrow_well():
    def well(points):
        return bowl(points) / 100 - 5 * np.exp(-8 * bowl(points + 4))

    near = -3 + np.random.default_rng(0).normal(0, 0.1, (20, 4))
    history = pd.DataFrame(near, columns=box(4).names).assign(objective=well(near))
    problem = ro.Problem(lambda x, rng: well(x) + rng.normal(0, 0.1), box(4))
    best = ro.optimize(problem, budget=400, history=history, workers=0)
    assert well(best.x) < -4


def test_a_deterministic_problem_gets_its_whole_budget_and_no_point_twice():
    calls = []

    def simulate(x):
        calls.append(tuple(x))
        return bowl(x)

    best = ro.optimize(ro.Problem(simulate, box(3), deterministic=True), budget=400, workers=0)
    assert 380 < len(set(calls)) == len(calls) <= 400
    assert bowl(best.x) == bowl(np.array(calls)).min() < 1e-4


def test_a_small_budget_goes_to_gp():
    ends = [solve(box(2), normal(bowl), 25, solver=ro.get_solver(name)) for name in ("auto", "gp")]
    assert np.array_equal(*ends)


@pytest.mark.parametrize("own", [None, 1])
def test_the_jobs_parallelism_counts_unless_the_solver_has_its_own(own):
    search = ro.Search(ro.Problem(lambda x: 0.0, box(2)), 5000, 0, parallelism=100)
    assert (ro.Session(Auto(parallelism=own), search).ask().size >= 100) == (own is None)


def test_a_session_without_a_budget_goes_on_racing():
    session, rng = Auto().start(ro.Finite(range(5))), np.random.default_rng(0)
    while session.observations < 20_000:
        session.tell([normal(bowl, 10)(session.ask(), rng)])
    assert session.x == [1]


def test_the_estimate_is_of_the_recommended_point():
    session, rng = Auto().start(box(2), budget=500, sense="max"), np.random.default_rng(0)
    while batch := session.ask():
        session.tell([normal(lambda p: 70 - bowl(p))(batch, rng)])
    assert session.diagnostics["estimate"] == pytest.approx(70, abs=0.5)
