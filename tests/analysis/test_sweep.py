"""A sweep's replications, series, curves and effects."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import raysopt as ro
from raysopt.analysis import curves

pytestmark = [pytest.mark.usefixtures("no_report"), pytest.mark.filterwarnings("error")]
HERE = {"workers": 0, "progress": False}


def herd(x, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=2)
    return {
        "deaths": 100 * x["birth"] + x["gain"] * (1 + noise[0]) + x["birth"] * noise[1],
        "pop": pd.DataFrame({"wolves": rng.normal(x["gain"], 1, size=rng.integers(11, 15))}),
        "fate": "extinct" if rng.random() < 0.4 else "alive",
    }


@pytest.fixture(scope="module")
def swept():
    return ro.sweep(herd, {"birth": [0.04, 0.08], "gain": [20, 8]}, replications=15, **HERE)


def test_a_bare_function_needs_no_objective(swept):
    seen, summary = swept.observations, swept.summary()
    assert list(seen)[:7] == ["point", "birth", "gain", "replication", "seed", "deaths", "fate"]
    assert "mean" not in summary and summary.n.tolist() == [15] * 4
    np.testing.assert_allclose(summary.deaths, seen.groupby("point").deaths.mean())
    shares = (seen.fate == "extinct").groupby(seen.point).mean()
    np.testing.assert_allclose(summary['fate == "extinct"'], shares)
    with pytest.raises(ro.SimulatorError, match="Name one of them as the problem's `objective`"):
        ro.optimize(ro.Problem(lambda x: {"deaths": 1}, ro.Box([0], [1])), budget=50, **HERE)


def test_a_replication_is_made_again_from_its_row(swept, tmp_path):
    worst = swept.observations.deaths.idxmax()
    row = swept.observations.loc[worst]
    assert swept.repeat(worst)["deaths"] == herd(row, row.seed)["deaths"] == row.deaths
    ro.sweep(herd, {"birth": [0.5], "gain": 3}, 2, seed=7, crn=False, out=tmp_path, **HERE)
    loaded = ro.load(tmp_path)
    assert loaded.repeat(1, herd)["deaths"] == loaded.observations.deaths[1]
    with pytest.raises(ro.RaysoptError, match="does not hold its simulator"):
        loaded.repeat(1)


def test_a_sensitivity_is_made_again_from_its_rows(tmp_path):
    problem = ro.Problem(lambda x, rng: x[0] * rng.random(), ro.Box([0], [9]))
    ro.sensitivity(problem, [4], 3, out=tmp_path, **HERE)
    results = ro.load(tmp_path)
    assert results.repeat(4, problem) == results.observations.value[4]


@pytest.mark.parametrize("held", [10**7, 100])
def test_a_curve_ends_with_its_shortest_replication(swept, monkeypatch, held):
    monkeypatch.setattr(curves, "_HELD_VALUES", held)
    long = swept.series("pop.wolves")
    assert list(long) == ["point", "birth", "gain", "replication", "index", "value"]
    assert long["index"][:11].tolist() == list(range(11))
    wide = long.pivot(index=["point", "index"], columns="replication", values="value")
    for after_end, expected in [
        (None, wide.dropna()),
        (0, wide.fillna(0)),
        ("last", wide.groupby("point").ffill()),
    ]:
        found = swept.curves("pop.wolves", after_end=after_end).set_index(["point", "index"])
        assert found.index.equals(expected.index) and set(found.n) == {15}
        np.testing.assert_allclose(found["mean"], expected.mean(axis=1))
        np.testing.assert_allclose(found.q95, expected.quantile(0.95, axis=1))
    assert len(wide.dropna()) < len(wide)


def test_after_end_is_declared_for_a_table():
    space = ro.Variables(birth=ro.Real(0, 1), gain=ro.Integer(0, 20))
    problem = ro.Problem(herd, space, outputs={"pop": ro.Output(after_end=0)})
    found = ro.sweep(problem, {"birth": [0.1], "gain": [8]}, 15, **HERE).curves("pop.wolves")
    assert len(found) == 14 and found["mean"].iloc[-1] < 6


def test_event_times_are_steps_on_one_grid():
    def arrivals(x, rng):
        times = np.append(0, np.sort(rng.random(rng.poisson(10 * x["rate"]))) * 10)
        return pd.Series([*range(len(times)), len(times) - 1], [*times, 10], name="count")

    results = ro.sweep(arrivals, {"rate": [1, 3]}, 200, **HERE)
    found = results.curves("count")
    np.testing.assert_allclose(found["index"], np.tile(np.linspace(0, 10, curves.GRID), 2))
    truth = found.rate * found["index"]
    assert (abs(found["mean"] - truth) <= 4 * np.sqrt(truth / 200)).all()
    assert results.curves("count", at=[2.5, 11])["index"].tolist() == [2.5, 2.5]


def test_a_series_keeps_its_labels():
    def counts(x, rng):
        shares = pd.Series([90, 10], rng.permutation(["a", "b"]))
        return {"shares": shares, "seen": pd.Series(1, ["a", "b"][: rng.integers(1, 3)])}

    results = ro.sweep(counts, {"n": [1]}, 200, **HERE)
    found = results.curves("shares").set_index("index")
    assert ((found.ci_low < 50) & (found.ci_high > 50)).all() and set(found.index) == {"a", "b"}
    assert results.curves("seen")["mean"].isna().tolist() == [False, True]
    assert results.curves("seen", after_end=0)["mean"][1] == pytest.approx(0.5, abs=0.15)


def test_effects_are_paired(swept):
    found = swept.effects("deaths")
    assert found[["variable", "level"]].to_numpy().tolist() == [
        ["birth", 0.04],
        ["birth", 0.08],
        ["gain", 20],
        ["gain", 8],
    ]
    means = swept.observations.pivot_table("deaths", "replication", "birth")
    student = stats.ttest_rel(means[0.08], means[0.04]).confidence_interval()
    row = found.iloc[1]
    assert row["mean"] == pytest.approx(means[0.08].mean())
    assert row.ci_low <= student.low + 1e-9 and student.high - 1e-9 <= row.ci_high
    assert row.ci_high - row.ci_low < 2 * (student.high - student.low)
    peaks = swept.series("pop.wolves").groupby(["gain", "point", "replication"]).value.max()
    assert swept.effects("max(pop.wolves)")["mean"][3] == pytest.approx(peaks[8].mean())
    with pytest.raises(ro.RaysoptError, match=r"write max\(pop.wolves\)"):
        swept.effects("pop.wolves")


def test_effects_compare_like_with_like():
    def model(x, rng):
        return {"y": x["a"] + 10 * x["b"] + rng.normal()}

    one_at_a_time = [{"a": 0, "b": 0}, {"a": 1, "b": 0}, {"a": 0, "b": 1}]
    found = ro.sweep(model, one_at_a_time, 5, **HERE).effects("y")
    assert found.difference.tolist() == pytest.approx([0, 1, 0, 10])

    truth, covered = np.outer([1, 10], [0.25, 0.5, 0.75]).ravel(), []
    for seed in range(8):
        scattered = pd.DataFrame(np.random.default_rng(seed).random((60, 2)), columns=["a", "b"])
        found = ro.sweep(model, scattered, 1, **HERE).effects("y").query("difference != 0")
        covered += list((found.ci_low < truth) & (truth < found.ci_high))
        assert found.ci_low.iloc[-1] > 3
    assert np.mean(covered) > 0.85


def test_points_have_names(tmp_path):
    (tmp_path / "plans.csv").write_text("label,birth,gain\nToday,0.1,8\n007,0.2,8\nSame,0.1,8\n")
    results = ro.sweep(herd, tmp_path / "plans.csv", 3, out=tmp_path / "out", **HERE)
    for table in (results.summary(), results.observations, results.curves("pop.wolves")):
        assert table.label.unique().tolist() == ["Today = Same", "007"]
    renamed = [{"label": "Plan B", "birth": 0.2, "gain": 8}]
    results = ro.sweep(herd, renamed, 3, out=tmp_path / "out", **HERE)
    assert results.points.label.tolist() == ["Today = Same", "Plan B"]

    named = pd.DataFrame({"label": ["None", "Some"], "s": [0, 340], "S": [10, 540]})
    assert ro.evaluate("inventory", named, 3, **HERE).label.tolist() == ["None", "Some"]
    assert ro.select_best("inventory", named, 5, **HERE).table.label.tolist() == ["None", "Some"]


def test_levels_are_any_values_and_can_be_added_later(tmp_path):
    def model(x, rng):
        return {"types": " ".join(type(value).__name__ for value in x.values()), "u": rng.random()}

    levels = {"n": range(2), "rule": ["007", None], "on": [True], "share": [0, 0.5]}
    ro.sweep(model, levels, 2, out=tmp_path, **HERE)
    seen = ro.sweep(model, levels | {"n": [1, 50]}, 2, out=tmp_path, **HERE).observations
    assert set(seen.types) == {"int str bool float", "int NoneType bool float"}
    assert seen.groupby("n").size().to_dict() == {0: 8, 1: 8, 50: 8}


@pytest.mark.parametrize(
    ("levels", "message"),
    [({}, "should name the variables"), ({"a": []}, "a has no levels"), (3, "should be a dict")],
)
def test_bad_levels(levels, message):
    with pytest.raises(ro.RaysoptError, match=message):
        ro.sweep(herd, levels, **HERE)
