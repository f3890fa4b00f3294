"""Constraints, baselines, sensitivity and trade-offs, on problems whose truth is known."""

import warnings

import numpy as np
import pytest
from scipy import stats
from support import Tally, assert_same, cli

import raysopt as ro

HERE = {"workers": 0, "progress": False}
LINE = ro.Box([0], [10])
pytestmark = pytest.mark.usefixtures("no_report")


def shop(x, rng, demand=5):
    """The mean service is x / demand, and a share 1 / (1 + x) of all callers is late."""
    calls = rng.integers(1, 40)
    late = rng.binomial(calls, 1 / (1 + x[0]))
    service = x[0] / demand + rng.normal(0, 0.1)
    return {"cost": x[0] + rng.normal(), "service": service, "late": late, "calls": calls}


def problem_with(*constraints, **keys):
    return ro.Problem(shop, LINE, objective="cost", constraints=constraints, **keys)


class Offers(ro.Solver):
    """Recommends the first of its points, and lists the others."""

    handles_constraints = True
    points: tuple[float, ...]

    def search(self, search):
        yield ro.Batch([search.start])
        search.recommend([self.points[0]])
        search.shortlist([[x] for x in self.points[1:]])


def optimize(problem, *points, **keys):
    return ro.optimize(problem, Offers(points=points), **{"budget": 1000} | HERE | keys)


def test_the_cheapest_that_is_met_is_the_answer():
    best = optimize(problem_with("service >= 0.8"), 6, 4, 3, 4.5)
    assert (best.x[0], best.verdict, best.trace.x0.iloc[-1]) == (4.5, "met", 4.5)
    verdicts = dict(zip(best.alternatives.x0, best.alternatives.verdict, strict=True))
    assert verdicts == {6: "met", 4: "undecided", 3: "broken"}
    assert best.constraints.estimate[0] == pytest.approx(0.9, abs=0.04)
    assert best.observations == 1 + 300


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
def test_met_is_seldom_wrong_even_with_a_whole_list_just_beyond_the_limit():
    problem = problem_with("late / calls <= 0.2")  # which needs x of 4
    found = [optimize(problem, 3.99, 3.98, 3.97, budget=200, seed=seed) for seed in range(60)]
    assert sum(best.verdict == "met" for best in found) <= 3


def test_if_nothing_is_met_the_answer_says_so(tmp_path):
    with pytest.warns(ro.RaysoptWarning, match=r"service >= 3 is missed by (0\.9|1\.0|1,)"):
        best = optimize(problem_with("service >= 3"), 5, 10)
    assert (best.x[0], best.verdict) == (10, "broken")
    (tmp_path / "model.py").write_text(
        "import raysopt as ro\n"
        "p = ro.Problem(lambda x, rng: x[0] + rng.normal(), ro.Box([0], [1]), "
        "constraints=['objective <= -9'])"
    )
    done = cli("select", "model.py:p", "grid:2", "--delta", 1, "--workers", 0, cwd=tmp_path)
    assert (done.returncode, "is missed by" in done.stderr) == (3, True)


def test_a_ratio_is_of_all_callers_and_its_interval_covers():
    def day(x, rng):
        calls = rng.choice([1, 100])
        return {"objective": rng.random(), "calls": calls, "late": float(calls == 1)}

    problem = ro.Problem(day, LINE, constraints=["late / calls <= 0.1"])
    table = ro.evaluate(problem, [[k / 20] for k in range(200)], 100, crn=False, **HERE)
    assert (table.verdict == "met").all()  # the average day has half of its callers late
    found = [row[0] for row in table.constraints]
    assert np.mean([c["ci_low"] < 1 / 101 < c["ci_high"] for c in found]) > 0.92


def test_an_event_that_was_never_seen_is_not_shown_to_be_rare():
    def day(x, rng):
        return {"objective": rng.random(), "stockout": False}

    problem = ro.Problem(day, LINE, constraints=["stockout <= 0.01"])
    verdicts = [ro.evaluate(problem, [[1]], n, **HERE).verdict[0] for n in (50, 500)]
    assert verdicts == ["undecided", "met"]


def test_a_quantile_and_a_cvar_as_objectives():
    def loss(x, rng):  # the best mean is at 0, and the best tail at 1
        return {"cost": x[0] + (1 - x[0]) * 3 * rng.normal() + 0.1 * rng.normal()}

    z = stats.norm.ppf(0.9)
    for objective, truth in (
        ("quantile(cost, 0.9)", z),
        ("cvar(cost, 0.9)", stats.norm.pdf(z) / 0.1),
    ):
        problem = ro.Problem(loss, ro.Finite([0, 1]), objective=objective)
        row = ro.evaluate(problem, [[0]], 2000, **HERE).iloc[0]
        assert row.ci_low < truth * np.hypot(3, 0.1) < row.ci_high < row.ci_low + 0.8
        assert abs(row.cost) < 0.2
        assert ro.optimize(problem, "smras", budget=500, **HERE).x[0] == 1


def test_an_output_that_looks_like_an_expression_wins():
    def odd(x, rng):
        noise = rng.normal(0, 1e-3)
        return {"cvar(a, 0.9)": 3 + noise, "a": 100, "b": 1, "a / b": 0.5 + noise}

    problem = ro.Problem(odd, LINE, objective="cvar(a, 0.9)", constraints=["a / b <= 1"])
    row = ro.evaluate(problem, [[1]], 50, **HERE).iloc[0]
    assert (row["mean"], row.verdict) == (pytest.approx(3, abs=0.0004), "met")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": ["servce >= 1"]}, "outputs are .*service"),
        ({"constraints": ["quantile(waits, 0.9) <= 1"]}, "late / calls"),
        ({"objective": "quantile(waits, 0.9)"}, "late / calls"),
    ],
)
def test_a_wrong_output_is_refused_at_the_first_observation(keys, message):
    problem = ro.Problem(
        lambda x, rng: {"objective": 1, "service": 1, "waits": [1, 2]}, LINE, **keys
    )
    with pytest.raises(ro.RaysoptError, match=message):
        ro.evaluate(problem, [[1]], 5, **HERE)


def test_a_solver_that_knows_no_constraints_is_refused(tmp_path):
    calls = Tally(tmp_path / "calls")
    problem = ro.Problem(lambda x, rng: calls.mark(), LINE, constraints=["service >= 1"])
    with pytest.raises(ro.RaysoptError, match="does not handle constraints on outputs"):
        ro.optimize(problem, "smras", budget=100, **HERE)
    assert not len(calls)


def test_a_selection_passes_over_cheaper_points_that_break_a_constraint():
    problem = problem_with("service >= 0.8", "x0 <= 8")
    pick = ro.select_best(problem, [[9], [3], [5], [4.4], [7]], delta=0.2, **HERE)
    assert (pick.index, pick.guaranteed) == (3, True)
    assert pick.table.verdict.tolist() == ["broken", "broken", "met", "met", "met"]
    with pytest.warns(ro.RaysoptWarning, match="guarantee was not reached"):
        assert not ro.select_best(problem, [[4], [5]], delta=0.2, **HERE).guaranteed


def test_a_study_judges_each_run():
    solvers = [{"use": Offers(points=[x]), "label": f"at {x}"} for x in (2, 6)]
    problem = problem_with("service >= 0.8", exact=lambda x: x[0], start=[9])
    results = ro.run({"problems": [problem], "solvers": solvers, "runs": 3, "budget": 5}, **HERE)
    assert results.runs.verdict.tolist() == ["broken"] * 3 + ["met"] * 3
    assert results.runs.objective.tolist() == [2] * 3 + [6] * 3
    assert results.summary().verdict[0] != "best"


def test_a_baseline_is_compared_on_common_random_numbers():
    best = optimize(problem_with("x0 <= 7"), 5, baseline=[9])
    rows = best.comparison.set_index("output")
    assert rows.index[0] == "cost"
    for output, difference in (("cost", -4), ("service", -0.8), ("calls", 0)):
        # Only the same in all 50 replications, which is too few to call it certain.
        found = rows.loc[output, ["difference", "ci_low", "ci_high"]].tolist()
        assert found == pytest.approx([difference, np.nan, np.nan], abs=1e-9, nan_ok=True)
    assert (best.observations, best.results.points.verdict.tolist()) == (101, ["met", "broken"])


def test_sensitivity_moves_each_variable_and_swaps_where_a_constraint_binds():
    def day(x, rng, wage=3):
        return wage * x["a"] + x["b"] + 10 * (x["rule"] == "q") + rng.normal()

    space = ro.Variables(a=ro.Integer(0, 9), b=ro.Real(0, 20), rule=ro.Choice(["p", "q"]))
    problem = ro.Problem(day, space, constraints=["2 * a + b <= 10"])
    dearer = ro.Problem(lambda x, rng: day(x, rng, 4), space)
    table = ro.sensitivity(problem, [3, 4, "p"], 10, scenarios={"dearer": dearer}, **HERE)
    expected = {"base": 0, "a -1": -3, "b -1": -1, "rule = q": 10, "dearer": 3}
    expected |= {"a +1, b -2": 1, "a -1, b +1": -2}
    assert dict(zip(table.case, table.difference, strict=True)) == pytest.approx(expected)


def test_a_tradeoff_never_gets_cheaper_as_its_limit_tightens():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = ro.tradeoff(
            problem_with("service >= 0.8"),
            "service",
            [1.1, 0.5, 5, 0.7],
            Offers(points=[2, 4, 6, 10]),
            budget=1000,
            **HERE,
        ).sort_values("limit")
    assert table.x0.tolist() == [4, 4, 6, 10]
    assert table.verdict.tolist() == ["met", "met", "met", "broken"]


def test_a_tradeoff_needs_to_know_its_direction():
    with pytest.raises(ro.RaysoptError, match="'service <=' or 'service >='"):
        ro.tradeoff(problem_with(), "service", [1, 2], budget=100, **HERE)


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "tradeoff", "output": "service", "limits": [0.5, 0.9], "budget": 400},
        {"kind": "sensitivity", "x": [5], "scenarios": {"busy": problem_with(args=(6,))}},
        {"kind": "optimize", "budget": 400, "baseline": [9], "sensitivity": True},
    ],
    ids=lambda keys: keys["kind"],
)
@pytest.mark.filterwarnings("ignore:The observations cannot tell")
def test_these_jobs_are_stored_and_run_anywhere(keys, tmp_path):
    job = {"problems": [problem_with("service >= 0.8")]} | keys
    here = ro.run(job, out=tmp_path, **HERE)
    assert here.points.status.isin(["limit", "move"]).sum() == 2
    assert ro.run(job, out=tmp_path, **HERE).runs.seconds.equals(here.runs.seconds)
    assert_same(here, ro.run(job, workers=2, placement="batches", progress=False))


PAIR = ro.Variables(a=ro.Integer(0, 10), b=ro.Integer(0, 10))


def stock(x, rng):
    total = x["a"] + x["b"]
    if total < 2:
        return np.nan
    return {"cost": x["a"] + 2 * x["b"] + 0.1 * rng.normal(), "fill": total + 0.1 * rng.normal()}


@pytest.mark.parametrize("old", ["2 <= a + b <= 5", "b + a <= 5", "5 >= 1 * a + b"])
def test_a_tradeoff_replaces_its_limit_however_it_is_written(old):
    problem = ro.Problem(
        lambda x: x["a"] + 2 * x["b"], PAIR, sense="max", constraints=[old], deterministic=True
    )
    assert ro.tradeoff(problem, "a+b <=", [5, 10], budget=200, **HERE)["mean"].tolist() == [10, 20]


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
def test_every_limit_on_variables_gets_a_point_within_it():
    problem = ro.Problem(stock, PAIR, objective="cost", constraints=["fill >= 7.5"], start=[9, 9])
    table = ro.tradeoff(problem, "a + b <=", [1, 5, 12], budget=600, on_error="skip", **HERE)
    assert (table.a + table.b <= table.limit).all()
    assert table.verdict.tolist() == ["undecided", "broken", "met"]


def test_a_tradeoff_needs_no_large_budget():
    problem = ro.Problem(lambda x, rng: x["a"] + rng.normal(), PAIR, sense="max")
    assert len(ro.tradeoff(problem, "a + b <=", [5, 10], budget=40, **HERE)) == 2


def test_a_scenario_adds_its_constraints_to_the_bases():
    scenarios = {"other": problem_with("x0 <= 9")}
    table = ro.sensitivity(problem_with("service >= 1.5"), [5], scenarios=scenarios, **HERE)
    assert set(table.verdict) == {"broken"}


@pytest.mark.filterwarnings("ignore:.* observations failed")
def test_a_case_that_mostly_fails_is_neither_better_nor_met(tmp_path):
    def simulate(x, rng):
        chance = {4: 0.85, 6: 1.0}.get(x["a"], 0)
        return np.nan if rng.random() < chance else stock(x, rng)

    problem = ro.Problem(simulate, PAIR, objective="cost", constraints=["fill >= 1"])
    table = ro.sensitivity(problem, [5, 5], on_error="skip", out=tmp_path, **HERE).set_index("case")
    assert table.loc["a -1", ["change", "verdict"]].tolist() == ["worse", "undecided"]
    assert table.loc["b -1", ["change", "verdict"]].tolist() == ["better", "met"]
    assert ro.write_report(ro.load(tmp_path))  # although "a +1" has no interval


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
@pytest.mark.parametrize(
    ("objective", "draw", "difference"),
    [
        ("cvar(c, 0.95)", lambda a, rng: rng.lognormal() * (1 + a), 8.557),
        ("quantile(c, 0.9)", lambda a, rng: rng.poisson(3 + a / 2), 1),
    ],
)
def test_the_paired_interval_of_a_risk_covers(objective, draw, difference):
    space = ro.Variables(a=ro.Integer(0, 1))
    problem = ro.Problem(lambda x, rng: {"c": draw(x["a"], rng)}, space, objective=objective)
    rows = [ro.sensitivity(problem, [0], seed=seed, **HERE).iloc[1] for seed in range(40)]
    assert sum(not row.ci_low <= difference <= row.ci_high for row in rows) <= 4


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
@pytest.mark.parametrize(
    ("late", "constraint"),
    [
        (lambda rng: 60 * (rng.random() < 0.05), "late / calls <= 0.029"),
        (lambda rng: 100 - 60 * (rng.random() < 0.05), "late / calls >= 0.971"),
        (lambda rng: max(rng.poisson(22) - 28, 0), "late / calls <= 0.0025"),  # it is 0.00257
    ],
)
def test_rare_bad_days_are_seldom_wrongly_met(late, constraint):
    def day(x, rng):
        return {"objective": rng.normal(), "late": late(rng), "calls": 100}

    problem = ro.Problem(day, LINE, constraints=[constraint])
    table = ro.evaluate(problem, np.linspace(0, 10, 400), 25, crn=False, **HERE)
    assert (table.verdict == "met").mean() <= 0.05


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("constraint", "verdict"),
    [
        ("wait <= 2", "broken"),
        ("quantile(wait, 0.9) <= 2", "broken"),
        ("quantile(wait, 0.5) <= 2", "met"),
    ],
)
def test_an_output_may_be_infinite(constraint, verdict):
    def simulate(x, rng):
        return {"objective": rng.normal(), "wait": np.inf if rng.random() < 0.3 else rng.random()}

    problem = ro.Problem(simulate, LINE, constraints=[constraint])
    assert ro.evaluate(problem, [[1]], 300, **HERE).verdict.tolist() == [verdict]
