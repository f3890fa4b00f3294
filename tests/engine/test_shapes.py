"""Outputs keep their shape, from the simulator to Parquet and back."""

import enum
from collections import namedtuple

import duckdb
import numpy as np
import pandas as pd
import pytest

import raysopt as ro
from raysopt.engine.collector import Collector
from raysopt.engine.log import Log
from raysopt.engine.replay import Replay
from raysopt.engine.request import Failed, Outcome, Request
from raysopt.model.expressions import read_statistic
from raysopt.model.shapes import Series
from raysopt.store.reader import from_parquet, to_parquet
from raysopt.store.schema import LOG

LINE = ro.Box([0], [10])
HERE = {"workers": 0, "progress": False}
DAYS = pd.date_range("2027-01-30", periods=3)


def collected(*results, **keywords):
    collector = Collector(ro.Problem(lambda x: 0, LINE, **keywords), needs_objective=False)
    for result in results:
        collector.add(result)
    return collector.outcome()


def plain(items):
    return [
        (item.index.tolist(), repr(item.values.tolist())) if isinstance(item, Series) else item
        for item in items
    ]


def test_each_form_has_its_shape():
    outcome = collected(
        {
            "count": np.uint8(3),
            "late": np.True_,
            "fate": enum.Enum("Fate", "extinct").extinct,
            "queue": [4, None, 6],
            "ages": pd.Series({"old": 2, "young": 1}),
            "sizes": pd.Series([5, 7], index=[10, 2]),
            "pop": pd.DataFrame({"wolves": [1, 2, 3]}, index=DAYS),
            "grid": np.array([[1, 2], [3, 4], [5, 6]]),
            "pair": namedtuple("Pair", "a b")(1, "x"),
        }
    )
    assert {name: v[0] for name, v in outcome.outputs.items()} == {
        "count": 3,
        "late": 1,
        "pair.a": 1,
    }
    assert outcome.flags == {"late"} and np.isnan(outcome.values[0]) and not outcome.failures
    assert {name: plain(items)[0] for name, items in outcome.shaped.items()} == {
        "late": True,
        "fate": "extinct",
        "queue": ([0, 1, 2], "[4.0, nan, 6.0]"),
        "ages": (["old", "young"], "[2.0, 1.0]"),
        "sizes": ([2, 10], "[7.0, 5.0]"),
        "pop.wolves": (DAYS.to_pydatetime().tolist(), "[1.0, 2.0, 3.0]"),
        "grid.0": ([0, 1, 2], "[1.0, 3.0, 5.0]"),
        "grid.1": ([0, 1, 2], "[2.0, 4.0, 6.0]"),
        "pair.b": "x",
    }


def test_a_reused_dict_or_array_is_copied():
    collector = Collector(ro.Problem(lambda x: 0, LINE), needs_objective=True)
    for result in ({"objective": 0.0}, {"objective": 0.0, "queue": np.zeros(2)}):
        for i in range(3):
            result["objective"] = float(i)
            result.get("queue", np.zeros(1))[:] = i
            collector.add(result)
    outcome = collector.outcome()
    assert outcome.values.tolist() == [0, 1, 2] * 2
    assert [series.values[0] for series in outcome.shaped["queue"][3:]] == [0, 1, 2]


def test_a_block_has_a_row_for_each_replication():
    result = {"objective": [1, 2], "ok": np.array([True, False]), "fate": ["a", None]}
    outcome = collected(result | {"path": np.array([[1, 5, 2], [3, 0, 0]])}, block=2)
    assert outcome.values.tolist() == [1, 2] and outcome.flags == {"ok"}
    assert outcome.shaped["fate"].tolist() == ["a", None]
    assert outcome.column(*read_statistic("max(path)").terms).tolist() == [5, 3]
    assert collected(np.array([True, False]), block=2).values.tolist() == [1, 0]


EVENTS = pd.Series([0, 4, 1, 1], index=[0, 1.5, 2, 10])


@pytest.mark.parametrize(
    ("text", "output", "after_end", "expected"),
    [
        ("q[1]", [4, 9, 2], None, 9),
        ("q[5]", [4, 9, 2], None, np.nan),
        ("q[5]", [4, 9, 2], "last", 2),
        ("last(q)", [4, 9, None], None, 9),
        ("sum(q[1:2])", [4, 9, 2, 7], None, 11),
        ("sum(q)", [], None, 0),
        ("mean(q[1:])", [4, 9, 2], None, 5.5),
        ("mean(q[1:4])", [4, 9, 3], 0, 3),
        ("q[0.3]", pd.Series([1, 2, 3, 4], index=np.arange(4) * 0.1), None, 4),
        ("q[1.9]", EVENTS, None, 4),
        ("mean(q)", EVENTS, None, (0.5 * 4 + 8) / 10),
        ("mean(q[1.75:3])", EVENTS, None, (0.25 * 4 + 1) / 1.25),
        ("max(q[1.75:])", EVENTS, None, 4),
        ('q["old"]', pd.Series({"young": 1, "old": 2}), None, 2),
        ('sum(q["2027-01-31":])', pd.Series([1, 2, 3], index=DAYS), None, 5),
        ('q == "extinct"', "extinct", None, 1),
    ],
)
def test_reductions(text, output, after_end, expected):
    [term] = read_statistic(text).terms
    found = collected({"q": output}).column(term, after_end)
    assert found[0] == pytest.approx(expected, nan_ok=True)


def test_any_mix_survives_the_journal():
    rng = np.random.default_rng(0)
    makers = [
        lambda n: None,
        lambda n: float(n),
        lambda n: n > 2,
        lambda n: "é" * n,
        lambda n: np.where(rng.random(n) < 0.3, np.nan, rng.normal(size=n)),
        lambda n: pd.Series(rng.normal(size=n), rng.random(n)),
        lambda n: pd.Series(rng.normal(size=n), pd.date_range("2027", periods=n, freq="h")),
        lambda n: pd.Series(rng.normal(size=n), list("edcba"[:n])),
    ]
    results = [{k: rng.choice(makers)(rng.integers(5)) for k in "abc"} for _ in range(200)]
    zero = np.zeros(1, np.int64)
    request = Request("score", zero, np.zeros((1, 1)), zero, zero, zero + 200, 200)
    made, log = collected(*results), Log()
    for start in range(0, 200, 50):
        log.add(request.cut(start, start + 50), made.cut(start, start + 50))
    stored = from_parquet(to_parquet(log.drain()), LOG).slice(7)
    replayed, missing = Replay(stored, ro.Problem(lambda x: 0, LINE)).fill(request)
    made = Outcome.joined([Outcome.blank(7), made.cut(7, 200)])
    assert missing.sum() == 7 and not replayed.failures
    for name in "abc":
        assert plain(replayed.shaped[name]) == plain(made.shaped[name])
        np.testing.assert_array_equal(replayed.outputs[name], made.outputs[name])


def day(x, rng):
    queue = x[0] + np.arange(12.0)
    return {"cost": x[0], "queue": queue, "late": bool(x[0] > 1), "fate": "007"}


def test_stored_series_are_lists_that_duckdb_unnests(tmp_path):
    ro.evaluate(ro.Problem(day, LINE, objective="cost"), [[1], [2]], 3, out=tmp_path, **HERE)
    rows = duckdb.sql(
        f"""select step, avg(length) from (
            select unnest(series['queue'].index) as step, unnest(series['queue'].values) as length
            from '{tmp_path}/observations/*.parquet') group by step order by step"""
    ).fetchall()
    assert rows == [(j, j + 1.5) for j in range(12)]
    seen = ro.load(tmp_path).observations
    assert not any(name.startswith("queue") for name in seen)
    assert seen.cost.equals(seen.value) and seen.late.dtype == bool and set(seen.fate) == {"007"}


def test_a_search_reduces_series_in_its_objective_and_limits():
    def beam(x, rng):
        return {"mass": np.full(4, x[0]), "stress": np.array([1, 600, 2]) / (1 + x[0])}

    problem = ro.Problem(
        beam, LINE, objective="sum(mass)", constraints=["max(stress) <= 200"], deterministic=True
    )
    best = ro.optimize(problem, budget=150, **HERE)
    assert best.x[0] == pytest.approx(2, abs=0.05) and best.estimate == 4 * best.x[0]


@pytest.mark.parametrize(
    ("output", "message"),
    [
        (pd.Series([1, 2, 3], index=[0, 2.5, 2.5]), "has 2.5 more than once"),
        (pd.Series([1, 2], index=["a", "a"]), "has a more than once"),
        (pd.Series([1, 2], index=[0, np.nan]), "has a missing value"),
        (pd.Series([1], index=pd.MultiIndex.from_tuples([(0, 1)])), "index of 2 levels"),
        (range(10**8), "100,000,000 values"),
        (np.broadcast_to(0.0, (10**4, 10**4)), "100,000,000 values"),
        (np.zeros((2, 20_000)), "20,000 columns"),
        (["1", "2"], "should be a number"),
        (object(), "should be a number"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_has_no_shape_is_refused(output, message):
    with pytest.raises(Failed) as raised:
        collected({"q": output})
    assert "'q'" in raised.value.failure.message and message in raised.value.failure.message


@pytest.mark.parametrize(
    ("output", "keywords", "message"),
    [
        (lambda rng: 1 if rng.random() < 0.9 else "n/a", {}, "a label in one call and a number"),
        (lambda rng: [1, 2] if rng.random() < 0.9 else 0, {}, "a number in one call and a series"),
        (lambda rng: str(rng.random()), {}, "over 10,000 different labels"),
        (lambda rng: [1, 2], {"constraints": ["q <= 1"]}, r"q is a series.*write max\(q\)"),
        (lambda rng: "a", {"constraints": ["q <= 1"]}, 'write q == "a"'),
    ],
)
def test_a_bad_output_ends_the_run_and_loses_nothing(tmp_path, output, keywords, message):
    problem = ro.Problem(lambda x, rng: {"objective": 1, "q": output(rng)}, LINE, **keywords)
    with pytest.raises(ro.SimulatorError, match=message):
        ro.evaluate(problem, [[0]], 10_100, out=tmp_path, **HERE)
    results = ro.load(tmp_path)
    assert len(results.observations) == results.points.n[0] > 0
