"""Sobol indices against closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import cli

import raysopt as ro
from raysopt.analysis import figures

pytestmark = pytest.mark.usefixtures("no_report")

ISHIGAMI = np.array([[0.314, 0.442, 0, 0], [0.558, 0.442, 0.244, 0]])
CUBE = ro.Box([0] * 3, [1] * 3)


def ishigami(x, rng):
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2 + rng.normal(0, 3.72)


def slopes(x, rng):
    return 2 * x[0] + x[1] + rng.normal(0, 0.3)


def indices(problem, budget=None, outputs=None, **keys):
    keys = {"workers": 0, "progress": False} | keys
    return ro.global_sensitivity(problem, budget, outputs, **keys).set_index("input").sort_index()


def check(table, first, total, within):
    for index, truth in (("first_order", first), ("total", total)):
        assert table[index].to_numpy() == pytest.approx(truth, abs=within)
        assert (table[f"{index}_low"] <= np.add(truth, 1e-3)).all()
        assert (table[f"{index}_high"] >= np.subtract(truth, 1e-3)).all()


def test_ishigami_under_noise_as_large_as_its_signal():
    table = indices(ro.Problem(ishigami, ro.Box([-np.pi] * 4, [np.pi] * 4)), 4000)
    check(table, *ISHIGAMI, within=0.03)
    assert table.noise.iloc[0] == pytest.approx(0.5, abs=0.04)
    assert (table.total_high - table.total_low).max() < 0.2


@pytest.mark.filterwarnings("ignore:The indices of")
@pytest.mark.parametrize("noise", [3, 1000])
def test_an_input_that_only_scales_the_noise_gets_nothing(noise):
    problem = ro.Problem(lambda x, rng: x[0] + noise * x[1] * rng.normal(), CUBE)
    assert indices(problem, 4000).total[["x1", "x2"]].max() < 0.02


def test_integers_choices_and_log_scales():
    effects = {"a": 0.0, "b": 3.0, "c": 0.0}
    space = ro.Variables(
        count=ro.Integer(1, 4),
        pinned=ro.Real(2, 2),
        rate=ro.Real(1, np.exp(6), log=True),
        rule=ro.Choice(effects),
    )

    def model(x, rng):
        return x["count"] + np.log(x["rate"]) + effects[x["rule"]] + rng.normal()

    shares = np.array([1.25, 3, 2]) / 6.25
    check(indices(ro.Problem(model, space), 2000), shares, shares, within=0.03)


def test_a_jump_is_found():
    problem = ro.Problem(lambda x, rng: (x[0] > 0.25) + 1.5 * x[1], CUBE, deterministic=True)
    table = indices(problem, 500)
    check(table, [0.5, 0.5, 0], [0.5, 0.5, 0], within=0.01)
    assert (table.noise == 0).all()


def test_what_cannot_be_fitted_gets_wide_intervals():
    def model(x, rng):
        return np.sin(4000 * x[0]) + 0.5 * x[1] + rng.normal(0, 0.1)

    with pytest.warns(ro.RaysoptWarning, match="too rough"):
        table = indices(ro.Problem(model, CUBE), 1000)
    check(table, [0.96, 0.04, 0], [0.96, 0.04, 0], within=1)


def test_a_spike_that_cannot_be_fitted_is_not_called_noise():
    def model(x, rng):
        return 50.0 * (x[0] > 0.95) * (x[1] > 0.95) + x[2] + rng.normal(0, 0.1)

    with pytest.warns(ro.RaysoptWarning, match="too rough"):
        assert (indices(ro.Problem(model, CUBE), 500).noise < 0.1).all()


def test_statistics_of_series_and_several_outputs():
    def model(x, rng):
        return {"path": x[0] * np.arange(3) + rng.normal(0, 0.1, 3), "late": x[1] > rng.random()}

    problem = ro.Problem(model, CUBE)
    table = ro.global_sensitivity(problem, 600, ["max(path)", "late"], workers=0)
    assert table.groupby("output", sort=False).input.first().tolist() == ["x0", "x1"]
    assert set(indices(problem, 600).output) == {"late"}


def test_failures_at_random_cost_little_and_those_in_a_region_widen_the_intervals():
    def failing(where):
        def model(x, rng):
            if where(x, rng):
                raise ValueError("diverged")
            return slopes(x, rng)

        with pytest.warns(ro.RaysoptWarning):
            table = indices(ro.Problem(model, CUBE), 1500)
        check(table, [0.8, 0.2, 0], [0.8, 0.2, 0], within=0.04)
        return table.total_high["x2"]

    assert failing(lambda x, rng: rng.random() < 0.2) < 0.05 < failing(lambda x, rng: x[0] > 0.8)


def test_a_simulator_that_always_fails_is_given_up_early():
    calls = []
    problem = ro.Problem(lambda x, rng: calls.append(1) or 1 / 0, CUBE, version=1)
    with pytest.raises(ro.SimulatorError, match="ZeroDivisionError"):
        indices(problem, 10_000)
    assert len(calls) < 60


def test_a_vectorised_simulator_has_the_noise_of_one_replication():
    problem = ro.Problem(lambda x, rng: x[0] + rng.normal(0, 12**-0.5, 4), CUBE, block=4)
    assert indices(problem, 1000).noise.iloc[0] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "call", "message"),
    [
        ({"constraints": ["x0 + x1 <= 1"]}, {}, r"break the constraint 'x0 \+ x1 <= 1'"),
        ({"feasible": lambda x: x[0] < x[1]}, {}, "`feasible` rule"),
        ({"space": ro.Allocation(3, 5)}, {}, "tied to each other"),
        ({"space": ro.Finite([[1, 1], [1, 2], [2, 2]])}, {}, "tied to each other"),
        ({}, {"outputs": ["z"]}, "Unknown output 'z'"),
        ({}, {"outputs": ["quantile(objective, 0.9)"]}, "indices are of a mean"),
        ({}, {"budget": 20}, "budget should be 100"),
        ({}, {"budget": None}, "needs a budget"),
    ],
)
def test_refusals(keys, call, message):
    with pytest.raises(ro.RaysoptError, match=message):
        indices(ro.Problem(slopes, **{"space": CUBE} | keys), **{"budget": 500} | call)


def test_a_constraint_that_ties_nothing_is_no_obstacle():
    table = indices(ro.Problem(slopes, CUBE, constraints=["x0 + x1 <= 2"]), 500)
    check(table, [0.8, 0.2, 0], [0.8, 0.2, 0], within=0.06)


@pytest.mark.parametrize(("points", "n"), [({"latin_hypercube": 400}, 2), ({"grid": 3}, 20)])
def test_a_stored_design_needs_no_calls(tmp_path, points, n):
    problem, design = ro.Problem(slopes, CUBE), tmp_path / "design"
    ro.evaluate(problem, points, n, crn=False, out=design, workers=0)
    table = indices(design)
    check(table, [0.8, 0.2, 0], [0.8, 0.2, 0], within=0.04)
    pd.testing.assert_frame_equal(indices(problem, history=design, out=tmp_path / "job"), table)
    assert ro.load(tmp_path / "job").runs.observations.tolist() == [0]
    with pytest.raises(ro.RaysoptError, match="another model"):
        indices(ro.Problem(lambda x, rng: {"y": x[0]}, CUBE), history=design)


@pytest.mark.parametrize(
    ("crn", "message"), [(True, "crn: false"), (False, "x0 and x1 go together")]
)
def test_a_stored_design_that_would_mislead_is_refused(tmp_path, crn, message):
    points = np.random.default_rng(0).random((300, 3))
    points = points[points[:, 0] + points[:, 1] < 1]
    ro.evaluate(ro.Problem(slopes, CUBE), points, 2, crn=crn, out=tmp_path, workers=0)
    with pytest.raises(ro.RaysoptError, match=message):
        indices(tmp_path)


def test_a_job_file_on_workers_gives_the_same_bits_and_a_page(tmp_path):
    job = tmp_path / "job.yaml"
    job.write_text("kind: global-sensitivity\nproblem: epidemic\nbudget: 300\n")
    done = cli("run", job, "--out", tmp_path / "out", "--workers", "2")
    assert done.returncode == 0, done.stderr
    results = ro.load(tmp_path / "out")
    alone = ro.global_sensitivity("epidemic", 300, workers=0)
    pd.testing.assert_frame_equal(
        results.summary().drop(columns="problem"), alone, check_exact=True
    )
    page = Path(ro.write_report(results)).read_text()
    assert "depends most on" in page and "How it matters" in page
    assert len(figures.main_effects(results).axes) == 2
