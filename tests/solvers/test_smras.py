import numpy as np
import pytest
from by_hand import solve, square
from scipy.stats import multivariate_normal

import raysopt as ro
from raysopt.model.solving.search import Search
from raysopt.model.solving.session import Session
from raysopt.solvers.smras import SMRAS

PLANE = ro.Box([-np.inf] * 2, [np.inf] * 2)
UNIT = ro.Box([0, 0], [1, 1])


class Script:
    """SMRAS on the plane, told whatever means a test likes."""

    def __init__(self, **settings):
        self.search = Search(ro.Problem(square, PLANE, start=[1, 2]), 10**9, seed=3)
        self.session = Session(SMRAS(**{"n0": 10, "m": 1} | settings), self.search)

    def tell(self, means):
        batch = self.session.ask()
        self.session.tell(np.repeat(means, batch.counts))
        self.next = self.session.ask()
        self.diagnostics = self.search.diagnostics()
        return batch.points


def test_the_defaults_are_those_of_section_4_1_1():
    s = SMRAS()
    assert (s.r, s.epsilon, s.mixing, s.n0, s.rho, s.alpha) == (0.01, 0.01, 0.01, 500, 0.1, 1.04)
    counts = s.m.counts()
    assert [next(counts) for _ in range(14)] == [*range(10, 22), 23, 25]
    problem = ro.get_problem("griewank")
    stated = SMRAS(sigma0=10, smoothing=0.5)
    assert np.array_equal(s.start(problem).ask().points, stated.start(problem).ask().points)


def test_steps_3a_3b_and_3c():
    run = Script(rho=0.3, epsilon=0.5, alpha=1.2)
    run.tell(np.arange(10.0) + 20)
    assert run.diagnostics["threshold"] == 22
    run.tell(np.arange(10.0) + 10)  # 3a: the quantile improves
    assert (run.diagnostics["threshold"], run.diagnostics["rho"]) == (12, 0.3)
    points = run.tell([30, 11.4, 11.6, 9, *[30] * 6])  # 3b: only two improve by epsilon
    assert (run.diagnostics["threshold"], run.diagnostics["rho"]) == (11.4, 0.2)

    before = run.session.x
    run.tell([40] * 10)  # 3c: none does, so the threshold's point is observed again
    assert np.array_equal(run.next.points, points[[1]])
    run.tell([13])
    assert (run.diagnostics["threshold"], len(run.next.points)) == (13, 12)
    assert run.diagnostics["effective_sample_size"] == 0
    assert np.array_equal(run.session.x, before)


@pytest.mark.parametrize("covariance", ["new-mean", "old-mean"])
@pytest.mark.parametrize("normal", ["multivariate", "independent"])
def test_step_4_is_equation_3(normal, covariance):
    r, epsilon, mixing, v = 0.7, 1.5, 0.2, 0.6
    run = Script(
        rho=0.5, r=r, epsilon=epsilon, mixing=mixing, smoothing=v, sigma0=[3, 4],
        normal=normal, covariance=covariance,
    )  # fmt: skip
    mean, sigma = np.array([1.0, 2.0]), np.diag([9.0, 16.0])
    first = multivariate_normal(mean, sigma)
    for k in range(4):
        y = np.arange(10.0) - 5 * k
        x = run.tell(y)
        f = (1 - mixing) * multivariate_normal(mean, sigma).pdf(x) + mixing * first.pdf(x)
        w = np.exp(-r * y) ** k / f * np.clip((y[4] + epsilon - y) / epsilon, 0, 1)
        fit = np.average(x, axis=0, weights=w)
        centred = x - (fit if covariance == "new-mean" else mean)
        spread = sum(wi * np.outer(c, c) for wi, c in zip(w, centred, strict=True)) / w.sum()
        spread = spread if normal == "multivariate" else np.diag(spread.diagonal())
        mean, sigma = v * fit + (1 - v) * mean, v * spread + (1 - v) * sigma
        assert run.session.x == pytest.approx(mean)
        assert run.diagnostics["effective_sample_size"] == pytest.approx(w.sum() ** 2 / (w @ w))


@pytest.mark.parametrize(("tau", "stops"), [(0.34, True), (0.33, False)])
def test_remark_7_stops_on_the_variance_of_the_moving_average(tau, stops):
    run = Script(tau=tau, window=3)
    for threshold in (50, 3, 2):
        run.tell([threshold] * 10)
        assert run.next is not None
    run.tell([1] * 10)  # 3, 2 and 1 have variance 1, and their mean 1/3
    assert (run.next is None) == stops


def test_reuse_tops_each_point_up_to_m():
    solver = SMRAS(n0=100, m={"start": 1, "ratio": 2}, mixing=0.9)
    _, batches = solve(solver, square, ro.Finite([0, 1, 2]), budget=24)
    assert [batch.counts.tolist() for batch in batches] == [[1] * 3, [1] * 3, [2] * 3, [4] * 3]


@pytest.mark.parametrize("settings", [{"reuse": False}, {"crn": True}])
def test_without_reuse_every_candidate_is_observed(settings):
    _, (batch,) = solve(SMRAS(n0=20, m=2, **settings), square, ro.Finite([0, 1]), budget=41)
    assert batch.size == 40
    assert len(set(batch.groups)) == (1 if "crn" in settings else 20)


def test_reuse_ends_when_nothing_is_left_to_observe():
    x, batches = solve(SMRAS(n0=20, m=3), square, ro.Finite([2, 0, 1]), budget=10**9)
    assert (x, sum(batch.size for batch in batches)) == ([0], 9)


def test_one_failure_does_not_spoil_a_remembered_point():
    solver = SMRAS(n0=50, m={"scale": 1, "exponent": 1, "offset": 3}, mixing=0.5)
    session, step = solver.start(ro.Finite([0, 1]), budget=60), 0
    while batch := session.ask():
        values = np.repeat(batch.points[:, 0], batch.counts)
        session.tell(np.where((values == 0) & (step == 1), np.nan, values))
        step += 1
    assert session.x == [0]


@pytest.mark.parametrize("width", [[1e-3, 1e-3], [1e6, 1e6], [1e-6, 1e9]])
def test_the_width_of_the_box_does_not_matter(width):
    def on(width):
        box = ro.Box([0, 0], width)
        return solve(SMRAS(n0=100), lambda x: 100 * square(x / width - 0.3), box, 20_000)[0] / width

    assert on(width) == pytest.approx(on([1, 1]))
    assert on(width) == pytest.approx([0.3, 0.3], abs=0.01)


@pytest.mark.parametrize(
    ("space", "function", "keywords", "best"),
    [
        (UNIT, lambda x: 100 * square(x - 0.1) if x[0] < 0.2 else np.nan, {}, [0.1, 0.1]),
        (UNIT, lambda x: -100 * square(x - 0.7), {"sense": "max"}, [0.7, 0.7]),
        (UNIT, lambda x: 100 * square(x - 1), {"feasible": lambda x: x.sum() <= 1}, [0.5, 0.5]),
        (ro.Finite(np.arange(50) / 2), lambda x: square(x - 7.5), {}, [7.5]),
        (ro.Finite(range(50)), lambda x: square(x - 36), {"feasible": lambda x: x[0] > 37}, [38]),
        (ro.Binary(20), lambda x: abs(x - np.arange(20) % 2).sum(), {}, [0, 1] * 10),
        (ro.Binary(3), lambda x: -x @ [3, 1, 5], {"feasible": lambda x: sum(x) < 3}, [1, 0, 1]),
        (ro.Allocation(4, 20), lambda x: square(x - [1, 7, 0, 12]), {}, [1, 7, 0, 12]),
        (ro.Allocation(1, 4), square, {}, [4]),
    ],
)  # fmt: skip
def test_it_finds_the_optimum(space, function, keywords, best):
    x, _ = solve(SMRAS(n0=200, m={"start": 5, "ratio": 1.2}), function, space, 30_000, **keywords)
    assert x == pytest.approx(best, abs=0.05)


def test_it_travels_on_an_unbounded_box():
    half_plane = ro.Box([-np.inf, 0], [np.inf] * 2)
    x, _ = solve(SMRAS(), lambda x: square(x - [25, 3]), half_plane, 100_000, start=[0, 0])
    assert x == pytest.approx([25, 3], abs=0.05)


def test_it_finds_the_optimum_of_mixed_variables():
    def cost(v):
        smooth = 30 * (v["share"] - 0.3) ** 2 + (np.log10(v["rate"]) + 4) ** 2
        return smooth + abs(v["servers"] - 17) / 3 + (v["rule"] != "edd")

    space = ro.Variables(
        share=ro.Real(0, 1),
        rule=ro.Choice(["fifo", "edd", "spt"]),
        rate=ro.Real(1e-6, 1, log=True),
        servers=ro.Integer(1, 99),
    )
    x, _ = solve(SMRAS(n0=300, m=5), cost, space, 25_000)
    assert (x["rule"], x["servers"]) == ("edd", 17)
    assert (x["share"], np.log10(x["rate"])) == pytest.approx((0.3, -4), abs=0.1)


def test_it_finds_the_best_choices():
    space = ro.Variables(a=ro.Choice(["x", "y", "z"]), b=ro.Choice([5, 6]))
    x, _ = solve(SMRAS(n0=50), lambda v: (v["a"] != "z") + v["b"], space, 200)
    assert x == {"a": "z", "b": 5}


def test_the_mean_of_a_ring_is_not_recommended():
    box = ro.Box([-2, -2], [2, 2])
    x, _ = solve(SMRAS(n0=100), square, box, 5000, feasible=lambda x: square(x) >= 1)
    assert 1 <= square(x) < 1.1


def test_it_samples_a_box_that_whole_draws_would_never_hit():
    _, (batch,) = solve(SMRAS(n0=50, m=1), square, ro.Box([0] * 200, [1] * 200), 50)
    assert 0 < batch.points.min() < batch.points.max() < 1


def test_a_collapsed_distribution_goes_on():
    x, batches = solve(SMRAS(n0=10, m=1, smoothing=1, alpha=1), square, UNIT, 2000, noise=0)
    assert np.isfinite(x).all()
    assert len(batches) > 150


def test_it_warns_when_epsilon_swamps_the_objective():
    with pytest.warns(ro.RaysoptWarning, match="Lower `epsilon`"):
        solve(SMRAS(n0=10), lambda x: 1e-4 * square(x), UNIT, 100, noise=0)


def test_sigma0_must_fit_the_space():
    with pytest.raises(ro.RaysoptError, match="one number or 2, not 3"):
        SMRAS(sigma0=[1, 2, 3]).start(UNIT)
    with pytest.raises(ro.RaysoptError, match="sigma0"):
        SMRAS(sigma0=0)
