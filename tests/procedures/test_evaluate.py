import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import BOWL, bowl

import raysopt as ro
from raysopt.stats.intervals import estimate

pytestmark = pytest.mark.usefixtures("no_report")
calls = []


def counted(x, rng):
    calls.append(x)
    return {"objective": bowl(x, rng), "wait": rng.random()}


COUNTED = ro.Problem(counted, BOWL.space)
ADDITIVE = ro.Problem(lambda x, rng: x[0] + rng.normal(), ro.Box([0], [9]))


def test_the_statistics_are_those_of_the_observations():
    row = ro.evaluate(BOWL, [[0, 2]], 30, seed=4, workers=0).iloc[0]
    values = [ro.observe(BOWL, [0, 2], seed=4, replication=j) for j in range(30)]
    interval = estimate(np.array(values))[-2:]
    assert list(row.index) == [
        "x0",
        "x1",
        "n",
        "mean",
        "std_error",
        "ci_low",
        "ci_high",
        "failures",
    ]
    np.testing.assert_allclose(row, [0, 2, 30, np.mean(values), stats.sem(values), *interval, 0])


def test_points_share_random_numbers_unless_told_not_to():
    shared = ro.evaluate(ADDITIVE, [0, 1, 0], 20, workers=0)["mean"]
    assert (shared - shared[0]).tolist() == pytest.approx([0, 1, 0])
    apart = ro.evaluate(ADDITIVE, [0, 1], 20, crn=False, workers=0)["mean"]
    assert apart[1] - apart[0] != pytest.approx(1, abs=1e-6)
    assert ro.evaluate(ADDITIVE, [5, 1], 20, crn=False, workers=0)["mean"][1] == apart[1]


def test_a_half_width_is_reached_with_little_to_spare():
    table = ro.evaluate(BOWL, [[0, 0], [3, 0]], half_width=0.2, workers=0)
    assert (table.ci_high - table["mean"] <= 0.2).all()
    needed = (1.96 * np.array([1, 4]) / 0.2) ** 2
    assert (table.n / needed).between(1, 1.6).all()
    with pytest.warns(ro.RaysoptWarning, match="raise max_replications"):
        assert (
            ro.evaluate(BOWL, [[0, 0]], half_width=0.01, max_replications=50, workers=0).n[0] == 50
        )


def test_a_half_width_may_be_relative_and_name_statistics():
    def day(x, rng):
        return {
            "wait": rng.normal(x[0], 1),
            "queue": rng.normal(size=4),
            "late": rng.random() < 0.3,
        }

    problem = ro.Problem(day, ro.Box([0], [99]))
    table = ro.evaluate(problem, [[2], [50]], half_width={"wait": "5%", "late": 0.2}, workers=0)
    assert (table.wait_ci_high - table.wait <= 0.05 * table.wait).all()
    assert (table.late_ci_high - table.late <= 0.2).all() and table.n[0] > 4 * table.n[1]
    name = "quantile(max(queue), 0.9)"
    row = ro.evaluate(problem, [[2]], half_width={name: 0.25}, workers=0).iloc[0]
    truth = stats.norm.ppf(0.9**0.25)
    assert row[name] - 0.25 <= row[f"{name}_ci_low"] < truth < row[f"{name}_ci_high"]
    for wanted, message in [
        (1, "the simulator has none"),
        ({"wiat": 1}, "wiat, which the simulator does not return"),
        ({"queue": 1}, r"write max\(queue\)"),
        ("-5%", "should be a number above 0"),
    ]:
        with pytest.raises(ro.RaysoptError, match=message):
            ro.evaluate(problem, [[2]], half_width=wanted, workers=0)


@pytest.mark.parametrize(
    ("draw", "truth", "half_width"),
    [
        (lambda rng: rng.random(20) < 0.05, 0.05, 0.04),
        (lambda rng: (rng.random(20) < 0.05) * rng.exponential(20, 20), 1, 2),
    ],
)
def test_a_half_width_does_not_stop_on_a_sample_that_has_hardly_varied(draw, truth, half_width):
    problem = ro.Problem(lambda x, rng: draw(rng), ro.Box([0], [99]), block=20)
    table = ro.evaluate(problem, range(60), half_width=half_width, crn=False, workers=0)
    assert ((table.ci_low <= truth) & (truth <= table.ci_high)).mean() >= 0.9


@pytest.mark.parametrize("record", ["all", "summary"])
def test_both_sides_of_a_stored_interval_count(tmp_path, record):
    problem = ro.Problem(lambda x, rng: -rng.exponential(), ro.Box([0], [9]))
    keys = {"workers": 0, "out": tmp_path, "record": record}
    first = ro.evaluate(problem, [1], 100, **keys).iloc[0]
    wanted = 1.05 * (first.ci_high - first["mean"])
    assert first["mean"] - first.ci_low > wanted
    row = ro.evaluate(problem, [1], half_width=wanted, **keys).iloc[0]
    assert row["mean"] - row.ci_low <= wanted


@pytest.mark.parametrize("crn", [True, False])
def test_points_and_replications_are_added_to_a_folder(tmp_path, crn):
    def evaluate(points, replications):
        calls.clear()
        table = ro.evaluate(COUNTED, points, replications, crn=crn, workers=0, out=tmp_path)
        made = len(calls)
        fresh = ro.evaluate(COUNTED, points, replications, crn=crn, workers=0)
        pd.testing.assert_frame_equal(table, fresh, check_exact=True)
        return made

    assert evaluate([[0, 0], [1, 1]], 10) == 20
    assert evaluate([[1, 1], [0, 0]], 10) == 3  # a check that the model is the same
    assert evaluate([[2, 2], [1, 1]], 25) == 3 + 25 + 15
    results = ro.load(tmp_path)
    assert results.points[["x0", "n"]].to_numpy().tolist() == [[0, 10], [1, 25], [2, 25]]
    assert len(results.observations) == 60


def test_a_failure_while_adding_loses_nothing(tmp_path):
    problem = ro.Problem(lambda x, rng: 1 / int(x[0]), ro.Box([0], [9]))
    ro.evaluate(problem, [1, 2], 10, workers=0, out=tmp_path)
    with pytest.raises(ro.SimulatorError, match="ZeroDivisionError"):
        ro.evaluate(problem, [0], 10, workers=0, out=tmp_path)
    assert ro.load(tmp_path).points.n.tolist()[:2] == [10, 10]
    assert ro.evaluate(problem, [1, 4], 10, workers=0, out=tmp_path)["mean"].tolist() == [1, 0.25]


def test_max_time_leaves_the_points_evenly_observed():
    problem = ro.Problem(lambda x: time.sleep(0.05) or 1.0, ro.Box([0], [9]))
    with pytest.warns(ro.RaysoptWarning, match="max_time"):
        table = ro.evaluate(problem, range(5), 16, max_time=1.5, workers=0)
    assert table.n.max() < 16
    assert table.n.max() - table.n.min() <= 2
