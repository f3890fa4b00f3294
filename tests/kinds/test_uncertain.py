"""Uncertain inputs: their forms, their addresses, and what the kinds make of them."""

import sys
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import raysopt as ro

pytestmark = pytest.mark.usefixtures("no_report")

QUIET = {"workers": 0, "progress": False}
SPACE = ro.Variables(staff=ro.Real(0, 4))
DEMAND = {"demand": stats.norm(1, 0.5)}


def echo(x, rng):
    return {"objective": x["staff"] + rng.normal(), **{k: v for k, v in x.items() if k != "staff"}}


def shop(x, rng):
    return {"cost": x["staff"], "wait": x["demand"] - x["staff"] + rng.normal()}


def by_point(results):
    return results.observations.sort_values(["point", "replication"], ignore_index=True)


def seen(uncertain, n=400, **keys):
    problem = ro.Problem(echo, SPACE, uncertain=uncertain)
    return by_point(ro.sweep(problem, [[1], [2]], replications=n, **QUIET | keys))


def shop_problem(**keys):
    keys = {"objective": "cost", "constraints": ["wait <= 0"], "uncertain": DEMAND} | keys
    return ro.Problem(shop, SPACE, **keys)


@pytest.mark.parametrize(
    "given",
    [
        DEMAND,
        {"demand": "norm(loc=1, scale=0.5)"},
        {"demand": {"norm": [1, 0.5]}},
        {"demand": stats.Normal(mu=1, sigma=0.5)} if hasattr(stats, "Normal") else DEMAND,
        {"demand": lambda rng: rng.normal(1, 0.5)},
        lambda rng: {"demand": rng.normal(1, 0.5)},
        pd.DataFrame({"demand": stats.norm(1, 0.5).ppf(np.arange(0.0005, 1, 0.001))}),
    ],
)
def test_each_form_has_its_distribution_and_the_same_draws_at_every_point(given):
    first, second = seen(given)["demand"].to_numpy().reshape(2, -1)
    assert (first == second).all()
    assert stats.kstest(first, stats.norm(1, 0.5).cdf).pvalue > 0.01


def test_a_table_keeps_its_rows_together(tmp_path):
    (tmp_path / "rates.csv").write_text("a,b,kind\n1,10,low\n2,20,high\n")
    rows = seen(tmp_path / "rates.csv", 40)
    assert set(zip(rows["a"], rows["b"], rows["kind"], strict=True)) == {
        (1, 10, "low"),
        (2, 20, "high"),
    }


def test_an_input_changes_neither_the_noise_nor_another_inputs_draws():
    none, one, two = seen(None, 20), seen(DEMAND, 20), seen({"a": "expon()"} | DEMAND, 20)
    assert none["value"].equals(one["value"])
    assert one["demand"].equals(two["demand"])


def test_workers_and_observe_give_the_same_bits():
    here, there = seen(DEMAND, 700), seen(DEMAND, 700, workers=2, timeout=60)
    assert here[["value", "demand"]].equals(there[["value", "demand"]])
    problem = ro.Problem(echo, SPACE, uncertain=DEMAND)
    assert ro.observe(problem, [1], replication=650)["demand"] == here["demand"][650]


def test_arrays_blocks_and_compiled_simulators_get_the_same_draws():
    def values(simulate, **keys):
        problem = ro.Problem(simulate, ro.Box([0], [4]), name="echo", uncertain=DEMAND, **keys)
        return by_point(ro.sweep(problem, [[1], [2]], replications=200, **QUIET))["value"]

    expected = seen(DEMAND, 200)["demand"].tolist()
    assert values(lambda x, rng: x[1]).tolist() == expected
    assert values(lambda x, rng: x[1], block=50).tolist() == expected
    assert values(numba.njit(lambda x, rng: x[1])).tolist() == expected


@pytest.mark.parametrize("solver", ["auto", "spsa"])
def test_a_search_finds_the_best_mean_over_the_draws(solver):
    def miss(x, rng):
        return (x[0] - x[1]) ** 2

    problem = ro.Problem(miss, ro.Box([0], [4]), uncertain={"aim": "uniform(0.5, 2)"})
    best = ro.optimize(problem, solver, budget=2000, **QUIET)
    assert best.x[0] == pytest.approx(1.5, abs=0.25)
    assert best.observations <= 2000


def test_the_chance_that_a_limit_holds_is_that_of_the_closed_form(tmp_path):
    best = ro.optimize(shop_problem(), budget=12_000, out=tmp_path, **QUIET)
    wait = best.uncertainty.iloc[1]
    truth = stats.norm(1, 0.5).cdf(best.x["staff"])
    assert wait["chance_low"] < truth < wait["chance_high"] < wait["chance_low"] + 0.3
    assert (wait["input_sd"], wait["noise_sd"]) == pytest.approx((0.5, 1), rel=0.25)
    assert wait["removable"] < 0.05
    page = Path(ro.write_report(best.results)).read_text()
    assert "the chance that wait &lt;= 0 truly holds" in page


def test_a_selection_tells_it_too():
    pick = ro.select_best(shop_problem(), [[0.2], [1.5], [3]], delta=0.1, **QUIET)
    wait = pick.uncertainty.iloc[1]
    assert pick.x == {"staff": 1.5}
    assert wait["chance_low"] < stats.norm.cdf(1) < wait["chance_high"]


def test_two_scenarios_are_not_taken_for_a_bell():
    problem = shop_problem(uncertain={"demand": [0] * 9 + [3]})
    pick = ro.select_best(problem, [[0.4]], delta=0.1, nested_replications=8000, **QUIET)
    wait = pick.uncertainty.iloc[1]
    assert wait["chance_low"] < 0.9 < wait["chance_high"] < 0.97


def test_the_removable_doubt_is_that_of_the_closed_form():
    problem = shop_problem(objective="wait", constraints=[], uncertain={"demand": "norm(1, 0.2)"})
    pick = ro.select_best(problem, [[1]], delta=0.1, nested_replications=8000, **QUIET)
    sampling = (0.2**2 + 1) / pick.table["n"][0]
    [row] = pick.uncertainty.itertuples()
    assert row.removable_low < sampling / (sampling + 0.2**2) < row.removable_high
    assert row.removable_high - row.removable_low < 0.2


def test_repeated_draws_stay_out_of_the_answers_own_tables(tmp_path):
    problem = ro.Problem(echo, SPACE, uncertain=DEMAND)
    best = ro.optimize(problem, "smras", budget=500, out=tmp_path, **QUIET)
    rows = best.results.observations
    nested = rows[rows["replication"] < 0]
    assert len(rows) == best.observations <= 500
    assert nested["point"].isna().all()
    assert set(nested.groupby("stream")["demand"].nunique()) == {1}
    assert best.results.repeat(nested.index[3])["demand"] == nested["demand"].iloc[3]


def test_indices_cover_variables_distributions_and_tables():
    def model(x, rng):
        return x["staff"] + x["demand"] + x["a"] * x["b"] + rng.normal()

    table = pd.DataFrame({"a": [1, 2, 1, 3], "b": [0, 1, 2, 1]})
    uncertain = [{"demand": "lognorm(0.6)", "idle": lambda rng: rng.random()}, table]
    problem = ro.Problem(model, SPACE, uncertain=uncertain)
    found = ro.global_sensitivity(problem, budget=3000, **QUIET)
    variances = {"staff": 16 / 12, "demand": stats.lognorm(0.6).var(), "idle": 0, "a, b": 1.1875}
    whole = sum(variances.values())
    found = found.set_index("input")
    for name, variance in variances.items():
        assert found["total"][name] == pytest.approx(variance / whole, abs=0.03)
    assert found["noise"].iloc[0] == pytest.approx(1 / (1 + whole), abs=0.04)


def test_a_bundled_problems_settings_can_be_uncertain():
    def cost(**keys):
        problem = ro.get_problem("epidemic", vary=["distancing"], **keys)
        return ro.sweep(problem, [[0.2]], replications=12, **QUIET).observations["value"]

    drawn, low, high = cost(uncertain={"r0": [1.5, 4]}), cost(r0=1.5), cost(r0=4)
    assert ((drawn == low) | (drawn == high)).all()
    assert not drawn.equals(low)
    assert not drawn.equals(high)


def test_a_program_gets_its_draws_as_placeholders():
    command = [sys.executable, "-S", "-c", "print({staff} * 0 + {demand})"]
    entry = {"command": command, "name": "echo", "variables": {"staff": {"real": [0, 4]}}}
    job = {"kind": "evaluate", "points": [[1], [2]], "replications": 3}
    results = ro.run(job, problems=[entry | {"uncertain": {"demand": "norm(1, 0.5)"}}], **QUIET)
    assert by_point(results)["value"].tolist() == seen(DEMAND, 3)["demand"].tolist()


def test_a_calibration_is_drawn_from(tmp_path):
    space = ro.Variables(demand=ro.Real(0, 4), staff=ro.Real(1, 1))
    fit = ro.calibrate(ro.Problem(shop, space), {"wait": 1.0}, budget=300, out=tmp_path, **QUIET)
    from_folder = seen(tmp_path, 30)["demand"]
    assert from_folder.isin(fit.samples["demand"]).all()
    assert from_folder.equals(seen(fit, 30)["demand"])


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (DEMAND, {"demand": stats.norm(1, 0.6)}),
        ({"demand": [1, 2]}, {"demand": [1, 3]}),
        ({"demand": lambda rng: rng.random()}, {"demand": lambda rng: 2 * rng.random()}),
    ],
)
def test_other_inputs_are_another_model(tmp_path, before, after):
    assert seen(before, 3, out=tmp_path).equals(seen(before, 3, out=tmp_path))
    with pytest.raises(ro.RaysoptError, match=r"uncertain|changed"):
        seen(after, 4, out=tmp_path)


def test_a_problem_keeps_its_inputs_when_it_is_copied():
    problem = replace(shop_problem(deterministic=True), name="other")
    assert problem.uncertain.names == ["demand"]
    assert not problem.deterministic


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (stats.norm(1, 2), "needs a name"),
        (3, "uncertain should be"),
        ({"staff": "norm()"}, "both a variable and"),
        ({"a": "normal(1, 2)"}, "calls the normal distribution norm"),
        ({"a": "norm(1, -2)"}, "a scale is above 0"),
        ({"a": "gamma(scale=2)"}, "it needs a"),
        ({"a": "norm(1 + b)"}, "plain numbers"),
        ({"a": [1, np.nan]}, "Row 2 of a"),
        ({"a": 3}, "should have a distribution"),
        ({"a": lambda: 3}, "failed when called"),
        ({"a": lambda rng: np.random.default_rng().random()}, "other values on the same"),
        ([{"a": [1, 2]}, {"a": [1, 2]}], "two uncertain inputs"),
        ("nowhere.csv", "nowhere.csv"),
    ],
)
def test_bad_inputs_are_refused(given, words):
    with pytest.raises(ro.RaysoptError, match=words):
        ro.Problem(echo, SPACE, uncertain=given)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"uncertain": {"r1": [1, 2]}}, "r1"),
        ({"uncertain": {"r0": [1, -2]}}, "refuses the draw"),
        ({"uncertain": {"r0": [1, 2]}, "r0": 3}, "both set and uncertain"),
    ],
)
def test_a_bundled_problem_refuses_what_it_would_ignore(keys, words):
    with pytest.raises(ro.RaysoptError, match=words):
        ro.get_problem("epidemic", vary=["distancing"], **keys)


def test_inputs_are_not_added_to_a_simulator_that_cannot_read_them():
    with pytest.raises(ro.RaysoptError, match="would not read"):
        replace(ro.get_problem("inventory"), uncertain=DEMAND)
