"""Other libraries' solvers. Each test skips without its library; .ci/installs has them all."""

import json
import time
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
import pytest

import raysopt as ro
from raysopt import testing

MODULES = {"simopt": "mrg32k3a", "pycma": "cma"}


def installed(name):
    library = name.partition(":")[0]
    return find_spec(MODULES.get(library, library)) is not None


def each(*names):
    marks = {
        name: pytest.mark.skipif(not installed(name), reason="needs an extra") for name in names
    }
    return pytest.mark.parametrize("name", [pytest.param(n, marks=marks[n]) for n in names])


ONE_OF_EACH = (
    *("simopt:ASTRODF", "pycma", "scipy:COBYQA", "optuna:TPESampler", "nevergrad:TBPSA", "pybads"),
)
BUDGETS = {"pybads": 50, "optuna:TPESampler": 200}


def bowl(x, rng):
    x = np.array(list(x.values()) if isinstance(x, dict) else x)
    return float(((x - 1) ** 2).sum() + 0.01 * rng.normal())


def optimize(problem, solver, budget, **keys):
    keys = {"workers": 0, "progress": False, "final_replications": 0} | keys
    return ro.optimize(problem, solver, budget=budget, **keys)


def drive(solver, problem, budget, mean, seed=0):
    """The points that a solver asks for when it is told `mean(x)`, and its recommendation."""
    session, asked = solver.start(problem, budget=budget, seed=seed), []
    while batch := session.ask():
        asked += batch.points.tolist()
        session.tell([[mean(x)] * n for x, n in zip(batch.points, batch.counts, strict=True)])
    return np.array(asked), session.x


@each(
    *ONE_OF_EACH,
    *("scipy:COBYLA", "scipy:Nelder-Mead", "scipy:Powell"),
    *("scipy:differential_evolution", "scipy:dual_annealing"),
    *("nevergrad:NGOpt", "nevergrad:Cobyla"),
)
def test_it_finds_the_top_of_a_hill(name):
    space = ro.Box([-2, -20], [4, 10])
    problem = ro.Problem(lambda x, rng: -bowl(x, rng), space, sense="max", start=[-2, -9])
    settings = {"crn": True} if name == "nevergrad:Cobyla" else {}
    best = optimize(problem, ro.get_solver(name, **settings), BUDGETS.get(name, 600))
    assert best.x == pytest.approx([1, 1], abs=0.7)


@each("simopt:ASTRODF", "pycma", "scipy:COBYLA", "nevergrad:TBPSA", "pybads")
def test_one_variable_with_an_open_end(name):
    problem = ro.Problem(bowl, ro.Box([0], [np.inf]), start=[4])
    assert optimize(problem, name, BUDGETS.get(name, 200)).x == pytest.approx([1], abs=0.5)


def gap_left(name, lower, upper, start, budget, seed=0, **settings):
    """The share of the start's gap to the bottom of a bowl that a search leaves."""
    rng = np.random.default_rng(seed)
    problem = ro.Problem(bowl, ro.Box(lower, upper), start=start)
    _, x = drive(ro.get_solver(name, **settings), problem, budget, lambda x: bowl(x, rng), seed)
    return ((x - 1) ** 2).sum() / ((np.array(start) - 1) ** 2).sum()


@each("nevergrad:TwoPointsDE", "nevergrad:PSO", "nevergrad:ScrHammersleySearch")
def test_a_population_moves_on_open_ranges_of_every_kind(name):
    lower, upper = [-np.inf, -2, -2, -np.inf], [np.inf, 4, np.inf, 4]
    assert gap_left(name, lower, upper, [3, 3, 3, 3], 200) < 0.4


@each("pycma", "nevergrad:CMA", "nevergrad:PSO")
def test_one_bounded_variable(name):
    assert max(gap_left(name, [-2], [8], [6], 160, seed) for seed in range(4)) < 0.05


@each("scipy:Nelder-Mead", "scipy:COBYLA", "scipy:COBYQA", "scipy:Powell")
@pytest.mark.parametrize(("lower", "upper", "start"), [(0, 30, 0), (-30, 2, 2)])
def test_a_start_on_a_bound_that_is_near_the_optimum(name, lower, upper, start):
    assert gap_left(name, [lower] * 2, [upper] * 2, [start] * 2, 110, crn=False) < 0.1


@each("scipy:differential_evolution", "scipy:dual_annealing", "scipy:Powell")
def test_a_budget_that_ends_before_scipys_first_report_gives_the_best_point(name):
    problem = ro.Problem(bowl, ro.Box([-5] * 5, [9] * 5), start=[8] * 5)
    mean = lambda x: float(((x - 1) ** 2).sum())  # noqa: E731
    asked, x = drive(ro.get_solver(name), problem, 20, mean)
    assert mean(x) == min(map(mean, asked)) < mean(asked[0])


@each("pybads")
@pytest.mark.parametrize(
    ("noise", "settings", "told", "unit"),
    [(0.01, {}, 0.01, 1), (5000, {}, 1, 5000), (5000, {"noise_size": 2000}, 1, 2000)],
)
def test_pybads_is_told_the_noise_in_a_unit_that_it_can_model(
    name, noise, settings, told, unit, monkeypatch
):
    import pybads

    solver, found = ro.get_solver(name, **settings), {}

    def optimize(self):
        found.update(told=self.options["noise_size"], value=self.function_logger.fun([0.5]))
        return {"x": [0.5]}

    monkeypatch.setattr(pybads.BADS, "optimize", optimize)
    draws = iter(noise * np.array([-1, 1, -1, 1]) * np.sqrt(3 / 4))  # whose deviation is `noise`
    mean = lambda x: 7.0 if x[0] == 0.5 else next(draws)  # noqa: E731
    drive(solver, ro.Problem(bowl, ro.Box([0], [1]), start=[0.3]), 50, mean)
    assert (np.ravel(found["told"])[0], found["value"]) == pytest.approx((told, 7 / unit))


@each("pycma")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_whole_numbers_with_an_open_end(name):
    space = ro.Variables(n=ro.Integer(0, np.inf), k=ro.Integer(0, np.inf))
    assert optimize(ro.Problem(bowl, space, start=[20, 9]), name, 900).x == {"n": 1, "k": 1}


@each("simopt:NELDMD", "scipy:COBYLA")
def test_a_fixed_variable_and_an_equality(name):
    space = ro.Variables(a=ro.Real(-2, 4), b=ro.Real(1, 1), c=ro.Real(-2, 4))
    problem = ro.Problem(bowl, space, start=[0, 1, 3], constraints=["a + c == 3"])
    assert list(optimize(problem, name, 900).x.values()) == pytest.approx([1.5, 1, 1.5], abs=0.2)


@each("pycma", "optuna:TPESampler", "nevergrad:OnePlusOne", "scipy:differential_evolution")
def test_whole_numbers_and_log_scales(name):
    space = ro.Variables(n=ro.Integer(-3, 9), a=ro.Real(1e-3, 1e3, log=True), k=ro.Integer(2, 2))
    problem = ro.Problem(lambda x, rng: abs(x["n"] - 4) + np.log(x["a"]) ** 2, space)
    best = optimize(problem, ro.get_solver(name, replications=1), BUDGETS.get(name, 400))
    assert best.x == {"n": 4, "a": pytest.approx(1, abs=0.5), "k": 2}


@each("optuna:TPESampler", "nevergrad:TwoPointsDE")
def test_choices_among_other_variables(name):
    space = ro.Variables(c=ro.Choice(["a", "b", "c"]), a=ro.Real(-1, 1), bit=ro.Integer(0, 1))
    problem = ro.Problem(lambda x, rng: (x["c"] != "b") + (x["a"] - 0.5) ** 2 - x["bit"], space)
    best = optimize(problem, name, 300)
    assert best.x == {"c": "b", "a": pytest.approx(0.5, abs=0.3), "bit": 1}


@each("simopt:ASTRODF", "simopt:NELDMD", "simopt:RNDSRCH", "pycma", "scipy:Nelder-Mead")
def test_it_conforms(name):
    for check in testing.CHECKS:
        if check is not testing.repeats_in_another_process:  # the test of workers does that
            check(ro.get_solver(name))


@each("pybads", "optuna:TPESampler", "nevergrad:OnePlusOne")
def test_a_slow_thinker_keeps_to_a_rule_and_avoids_failures(name):
    def simulate(x, rng):
        assert x.sum() <= 1.5
        return bowl(x, rng) if x[0] > -1 else np.nan

    space, rule = ro.Box([-2, -2], [2, 2]), lambda x: x.sum() <= 1.5
    problem = ro.Problem(simulate, space, feasible=rule, start=[-1.5, 0])
    with pytest.warns(ro.RaysoptWarning, match="failed"):
        best = optimize(problem, name, 60, on_error="skip")
    assert best.x == pytest.approx([0.75, 0.75], abs=0.5)


def test_the_bits_are_the_same_on_workers_and_with_runs_interleaved(tmp_path, no_report):
    names = [name for name in ONE_OF_EACH if installed(name)]
    job = {
        "problems": [ro.Problem(bowl, ro.Box([-2, -2], [4, 4]))],
        "solvers": [{"use": name, "budget": 30 if name == "pybads" else 90} for name in names],
        "runs": 2,
        "post_replications": 2,
    }

    def points(folder, **keys):
        trace = ro.run(job, out=tmp_path / folder, progress=False, **keys).trace
        return np.stack(trace.sort_values(["solver", "run", "observations"]).x)

    here = points("here", workers=0)
    assert len(np.unique(here, axis=0)) > 2 * len(names) + 1  # more than the two starts
    for placement in ("runs", "batches"):
        assert points(placement, workers=2, placement=placement).tolist() == here.tolist()


@each(*ONE_OF_EACH)
def test_a_resumed_run_has_the_same_bits_and_repeats_little(name, tmp_path, no_report):
    calls = []

    def search(folder, interrupt=None):
        def costly(x, rng):
            calls.append(x)
            if len(calls) == interrupt:
                raise KeyboardInterrupt
            time.sleep(0.003)
            return bowl(x, rng)

        problem = ro.Problem(costly, ro.Box([-2, -2], [4, 4]), version=1)
        return np.stack(optimize(problem, name, 36, out=tmp_path / folder).trace.x).tolist()

    with pytest.raises(KeyboardInterrupt):
        search("resumed", interrupt=20)
    resumed, made = search("resumed"), len(calls)
    assert resumed == search("whole")
    assert made < len(calls) - made + 19  # starting again would have cost all of the first 20


@each("pycma")
def test_pycma_asks_and_recommends_as_it_does_alone(name):
    import cma

    problem = ro.Problem(bowl, ro.Box([0] * 4, [1] * 4), start=[0.5, 0.4, 0.3, 0.2])
    mean = lambda x: float(((x - 0.7) ** 2).sum())  # noqa: E731
    asked, x = drive(ro.get_solver(name, replications=1, popsize=5), problem, 52, mean)

    class Alone(ro.Solver):
        def search(self, search):
            return ro.bridge(search, lambda observe: self.loop(search))

        def loop(self, search):
            options = {"bounds": [0, 1], "popsize": 5, "seed": np.nan, "verbose": -9}
            strategy = cma.CMAEvolutionStrategy(problem.start, 0.25, options)
            strategy.optimize(mean, iterations=10)
            search.recommend(strategy.result.xfavorite)

    assert len(asked) == 50  # the eleventh generation does not fit
    assert x == pytest.approx(Alone().start(problem).x, rel=1e-12)
    assert x.tolist() not in asked.tolist()


def test_cobyla_asks_and_recommends_as_it_does_alone():
    from scipy.optimize import minimize

    problem = ro.Problem(bowl, ro.Box([0, 0], [1, 1]), start=[0.4, 0.3])
    theirs = []

    def mean(x):
        theirs.append(x.tolist())
        return float((x[0] - 0.6) ** 2 + 3 * (x[1] - 0.5) ** 4)

    options = {"rhobeg": 0.1, "maxiter": 20}
    result = minimize(mean, [0.4, 0.3], method="COBYLA", bounds=[(0, 1)] * 2, options=options)
    expected = theirs.copy()
    asked, x = drive(ro.get_solver("scipy:cobyla", rhobeg=0.1, replications=2), problem, 40, mean)
    assert (asked.tolist(), x.tolist()) == (expected, result.x.tolist())


@each(*ONE_OF_EACH)
def test_the_librarys_version_is_stored_and_a_misspelt_setting_is_refused(
    name, tmp_path, no_report
):
    optimize(ro.Problem(bowl, ro.Box([-2], [2])), name, 8, out=tmp_path)
    [pair] = ro.load(tmp_path).study["pairs"]
    library = name.partition(":")[0]
    distribution = {"simopt": "simoptlib", "pycma": "cma"}.get(library, library)
    assert version(distribution) in json.dumps(pair["fingerprint"])
    assert pair["solver"] == name
    with pytest.raises(ro.RaysoptError, match=f"Unknown setting of {name} 'seed'"):
        ro.get_solver(name, seed=1)


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_missing_extra_gets_the_command_that_installs_it(name):
    if installed(name):
        pytest.skip("the extra is installed")
    with pytest.raises(ro.RaysoptError, match=r'extra raysopt\[\w+\]. Install it: pip install "'):
        ro.get_solver(name)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("scipy:COBILA", {}, "Did you mean 'COBYLA'"),
        ("scipy", {}, "Did you mean 'scipy:NAME'"),
        ("scipy:COBYLA", {"rhobeg": print}, "should be a number"),
        ("scipy:COBYLA", {"rhobeg": "wide"}, "SciPy refuses"),
        ("scipy:COBYLA", {"replications": 0}, "replications cannot be 0"),
        ("scipy:COBYLA", {"method": "Powell"}, "its name says"),
    ],
)
def test_mistakes_are_refused(name, settings, message):
    with pytest.raises(ro.RaysoptError, match=message):
        ro.get_solver(name, **settings)


def test_a_grid_changes_a_setting_of_a_finished_solver(tmp_path, no_report):
    solver = ro.get_solver("scipy:COBYLA", tol=0.01)
    job = {"solver": {"use": solver, "grid": {"rhobeg": [0.1]}}, "budget": 2}
    job["problem"] = ro.Problem(bowl, ro.Box([-2], [2]))
    [pair] = ro.run(job, out=tmp_path, workers=0, progress=False).study["pairs"]
    assert pair["settings"]["options"] == {"tol": 0.01, "rhobeg": 0.1}
