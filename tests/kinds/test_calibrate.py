"""Calibration against posteriors that are known exactly."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import cli

import raysopt as ro
from raysopt.analysis.findings import calibrated_draws, findings_of
from raysopt.kinds.calibrate.figures import trading_off
from raysopt.kinds.calibrate.tables import crowded_bounds

pytestmark = pytest.mark.usefixtures("no_report")

T = np.arange(20.0)
LINE = ro.Variables(a=ro.Real(-5, 5), b=ro.Real(-1, 1))
NOISE = np.random.default_rng(1).normal(size=20)
DATA = 1 + 0.3 * T + NOISE


def line(x, rng):
    return {"y": x["a"] + x["b"] * T + rng.normal(size=20)}


def exact_line(x, rng):
    return {"y": x["a"] + x["b"] * T}


def calibrate(problem, data, budget, **keys):
    return ro.calibrate(problem, data, budget, **{"workers": 0, "progress": False} | keys)


def distance_from_least_squares(fit, deviation=1.0):
    """Wasserstein's, in deviations of the exact posterior, for the worse of the two variables."""
    design = np.column_stack([np.ones(20), T])
    means = np.linalg.lstsq(design, DATA)[0]
    errors = deviation * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    normal = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    z = (fit.samples[["a", "b"]].to_numpy() - means) / errors
    return max(stats.wasserstein_distance(column, normal) for column in z.T)


def test_a_line_gets_its_exact_posterior():
    fit = calibrate(ro.Problem(line, LINE), {"y": DATA}, 1500)
    assert (fit.verdict, list(fit.intervals)) == ("fits", ["variable", "mean", "ci_low", "ci_high"])
    assert distance_from_least_squares(fit) < 0.2
    assert fit.x["b"] == pytest.approx(np.polyfit(T, DATA, 1)[0], abs=0.02)
    assert fit.results.runs.observations.tolist() == [1500]


def test_a_model_without_noise_takes_the_stated_error():
    problem = ro.Problem(exact_line, LINE, outputs={"y": ro.Output(error=1)})
    fit = calibrate(problem, {"y": DATA}, 800)
    assert fit.verdict == "fits"
    assert distance_from_least_squares(fit) < 0.4


@pytest.mark.parametrize("deterministic", [True, False])
def test_or_has_it_estimated(deterministic):
    fit = calibrate(ro.Problem(exact_line, LINE, deterministic=deterministic), {"y": DATA}, 600)
    deviation = np.sqrt(np.polyfit(T, DATA, 1, full=True)[1][0] / 18)
    assert fit.verdict == "undecided"
    assert distance_from_least_squares(fit, deviation) < 0.7  # other seeds give 0.1 to 0.5


def test_too_few_values_to_estimate_an_error_are_refused():
    problem = ro.Problem(lambda x, rng: {"sum": x["a"] + x["b"]}, LINE)
    with pytest.raises(ro.RaysoptError, match=r"'sum' without noise.*ro\.Output\(error="):
        calibrate(problem, {"sum": 1.0}, 500)


def test_the_size_of_the_noise_is_found_and_not_shrunk():
    problem = ro.Problem(
        lambda x, rng: {"y": rng.normal(0, x["sd"], 20)},
        ro.Variables(sd=ro.Real(0.1, 10, log=True)),
    )
    ends = np.sqrt((2 * NOISE) @ (2 * NOISE) / stats.chi2(20).ppf([0.975, 0.025]))
    found = calibrate(problem, {"y": 2 * NOISE}, 800).intervals
    assert found.loc[0, ["ci_low", "ci_high"]].tolist() == pytest.approx(ends, rel=0.12)


def test_two_modes_get_their_shares():
    def model(x, rng):
        return {"y": x["a"] ** 2 + rng.normal(0, 0.5, 20)}

    a = calibrate(ro.Problem(model, ro.Variables(a=ro.Real(-3, 5))), {"y": 4 + NOISE / 2}, 600)
    assert (a.samples.a > 0).mean() == pytest.approx(0.5, abs=0.08)
    assert (abs(abs(a.samples.a) - 2) < 0.1).mean() > 0.95


def test_a_curved_ridge_is_followed_all_along():
    def model(x, rng):
        return {"y": np.hypot(x[0], x[1]) + rng.normal(0, 0.2, 20)}

    draws = calibrate(ro.Problem(model, ro.Box([-2, -2], [2, 2])), {"y": 1 + NOISE / 5}, 1000)
    x, y = draws.samples.to_numpy().T
    assert np.hypot(x, y).std() == pytest.approx(0.2 / 20**0.5, rel=0.3)
    assert np.histogram(np.arctan2(x, y), 8)[0].min() > 0.07 * len(x)


def test_integers_and_choices():
    gains = {"low": 1, "high": 2, "off": 0}
    space = ro.Variables(n=ro.Integer(1, 8), gain=ro.Choice(gains))

    def model(x, rng):
        return {"y": x["n"] * gains[x["gain"]] + rng.normal(0, 0.7, 20)}

    fit = calibrate(ro.Problem(model, space), {"y": 4 + 0.7 * NOISE}, 600)
    shares = fit.samples.value_counts(normalize=True)
    assert [shares[4, "low"], shares[2, "high"]] == pytest.approx([0.5, 0.5], abs=0.1)
    assert fit.intervals.set_index("variable").loc["gain == 'off'", "mean"] < 0.01


@pytest.mark.parametrize(
    ("space", "constraints", "means"),
    [
        (ro.Box([0] * 3, [1] * 3), ["x0 + x1 <= 1"], [1 / 3, 1 / 3, 1 / 2]),
        (ro.Box([0] * 3, [1] * 3), ["x0 + x1 + x2 == 1"], [1 / 3] * 3),
        (ro.Box([0] * 3, [1] * 3), ["x0 + x1 + x2 <= 0.02"], [0.005] * 3),
        (ro.Allocation(3, 6), [], [2, 2, 2]),
        (ro.Finite([[0, 1], [1, 5], [8, 0]]), [], [3, 2]),
        (ro.Variables(r=ro.Real(1, np.e**2, log=True)), [], [(np.e**2 - 1) / 2]),
    ],
)
def test_data_that_say_nothing_give_the_prior(space, constraints, means):
    problem = ro.Problem(lambda x, rng: {"y": rng.normal(size=20)}, space, constraints=constraints)
    draws = calibrate(problem, {"y": NOISE}, 200).samples.to_numpy(float)
    assert problem.allows(draws).all()
    assert (abs(draws.mean(axis=0) - means) < 0.4 * draws.std(axis=0)).all()


def test_points_that_fail_are_ruled_out():
    def model(x, rng):
        return {"y": rng.normal(x["a"], 3, 20) if x["a"] < 0.5 else 1 / 0}

    with pytest.warns(ro.RaysoptWarning, match="observations failed"):
        fit = calibrate(ro.Problem(model, LINE), {"y": 3 * (NOISE - NOISE.mean())}, 600)
    assert (fit.samples.a < 0.6).mean() > 0.97


@pytest.mark.parametrize("wrong", [30 + NOISE, 1 + 5 * np.sin(T), 6 * NOISE])
def test_data_that_the_model_cannot_make_get_no_narrow_intervals(wrong, tmp_path):
    def model(x, rng):
        return line(x, rng) | {"z": x["a"] + rng.normal(size=20)}

    with pytest.warns(ro.RaysoptWarning, match="cannot make the data's z"):
        fit = calibrate(ro.Problem(model, LINE), {"y": DATA, "z": wrong}, 400, out=tmp_path)
    assert (fit.verdict, fit.misfits) == ("does not fit", ["z"])
    assert (fit.intervals.ci_high - fit.intervals.ci_low).tolist() == pytest.approx(
        [9.5, 1.9], 0.03
    )
    with pytest.raises(ro.RaysoptError, match="does not fit z"):
        calibrated_draws(tmp_path)


def test_few_calls_and_long_data_teach_nothing_about_an_idle_variable():
    def model(x, rng):
        return {name: x["a"] + rng.normal(size=60) for name in "yz"}

    problem = ro.Problem(model, LINE)
    for seed in range(3):
        fit = calibrate(problem, model({"a": 1}, np.random.default_rng(seed)), 60, seed=seed)
        assert fit.samples.b.std() == pytest.approx(3**-0.5, rel=0.2)


def test_a_bound_that_decides_the_fit_is_named():
    fit = calibrate(ro.Problem(line, LINE), {"y": DATA + 4.4}, 300)
    [remark] = crowded_bounds(*findings_of(fit.results).values())
    assert "a crowd against its bound, 5" in remark


def test_stray_draws_of_an_integer_are_no_trade_off():
    draws = pd.DataFrame({"a": np.r_[np.linspace(0, 1, 998), 2, 2], "n": [3] * 998 + [2, 2]})
    variables = [{"name": name} for name in "anb"]
    pairs = trading_off(draws.assign(b=(draws.a - 0.5) ** 2), variables)
    assert pairs == [(variables[0], variables[2])]


def test_a_history_helps_and_one_of_another_model_does_not_decide(tmp_path):
    problem = ro.Problem(line, LINE)
    calibrate(problem, {"y": DATA + 0.2}, 1200, out=tmp_path / "same")
    helped = calibrate(problem, {"y": DATA}, 60, history=tmp_path / "same")
    alone = calibrate(problem, {"y": DATA}, 60)
    assert distance_from_least_squares(helped) < min(0.25, distance_from_least_squares(alone))

    shifted = ro.Problem(lambda x, rng: {"y": line(x, rng)["y"] + 2}, LINE, name="line")
    calibrate(shifted, {"y": DATA}, 300, out=tmp_path / "other")
    with pytest.warns(ro.RaysoptWarning, match="another model"):
        guided = calibrate(problem, {"y": DATA}, 600, history=tmp_path / "other")
    assert distance_from_least_squares(guided) < 0.4


def test_a_job_file_on_workers_gives_the_same_bits_and_a_page(tmp_path):
    problem = ro.get_problem("epidemic", vary=["r0", "trigger"], days=30)
    cases = ro.observe(problem, {"r0": 2.5, "trigger": 0.1}, seed=5)["cases"]
    pd.DataFrame({"day": range(30), "cases": cases}).to_csv(tmp_path / "cases.csv", index=False)
    job, out = tmp_path / "job.yaml", tmp_path / "out"
    job.write_text(
        "kind: calibrate\nproblem: {use: epidemic, with: {vary: [r0, trigger], days: 30}}\n"
        "data: cases.csv\nbudget: 300\n"
    )
    done = cli("run", job, "--out", out, "--workers", "2")
    assert done.returncode == 0, done.stderr
    alone = calibrate(problem, {"cases": cases}, 300)
    pd.testing.assert_frame_equal(calibrated_draws(out), alone.samples, check_exact=True)
    page = Path(ro.write_report(ro.load(out))).read_text()
    assert "The model fits" in page and "next to nothing about trigger" in page

    (tmp_path / "cases.csv").write_text("day,cases\n3,4\n9,11\n")
    assert "data" in cli("run", job, "--out", out, "--workers", "0").stderr


def test_an_interrupted_calibration_resumes_to_the_same_bits(tmp_path, monkeypatch):
    monkeypatch.setattr("raysopt.engine.run.COSTLY_SECONDS", 0.0)
    calls = []

    def model(x, rng):
        calls.append(1)
        if len(calls) == 150:
            raise KeyboardInterrupt
        return line(x, rng)

    problem = ro.Problem(model, LINE, version=1)
    with pytest.raises(KeyboardInterrupt):
        calibrate(problem, {"y": DATA}, 200, out=tmp_path)
    resumed = calibrate(problem, {"y": DATA}, 200, out=tmp_path)
    assert len(calls) < 300
    pd.testing.assert_frame_equal(resumed.samples, calibrate(problem, {"y": DATA}, 200).samples)
