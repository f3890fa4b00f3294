"""What an edit of a model did to its outputs."""

import numpy as np
import pandas as pd
import pytest
from report_jobs import QUIET, line, shrinking, study
from scipy import stats
from typer.testing import CliRunner

import raysopt as ro
from raysopt.analysis.diff import changes, summary_of
from raysopt.cli import app

pytestmark = pytest.mark.usefixtures("no_report")


def shop(edited):
    def model(x, rng):
        noise, path = rng.normal(size=3), rng.integers(9, size=8)
        return {
            "same": x["a"] + noise[0],
            "moved": 100 * noise[0] + edited * x["a"] * (2 + noise[1]),
            "mirrored": (1 - 2 * edited) * noise[2],
            "reversed": path[::-1] if edited else path,
            "added" if edited else "dropped": 1.0,
        }

    return model


def verdicts(text):
    return dict(row.split()[:2] for row in text.splitlines()[2:])


def test_each_output_is_compared_on_the_common_replications():
    before = ro.sweep(shop(False), {"a": [0, 1, 5]}, 40, **QUIET)
    after = ro.sweep(shop(True), {"a": [7, 1, 0]}, 30, **QUIET)
    table = ro.diff(before, after)
    assert list(table) == ["output", "point", "difference", "ci_low", "ci_high", "change"]
    assert set(table.point) == {1, 2}
    assert table.groupby("output").change.agg(list).to_dict() == {
        "same": ["identical"] * 2,
        "moved": ["shifted", "identical"],
        "mirrored": ["unclear"] * 2,
        "reversed": ["unclear"] * 2,
        "added": ["new"] * 2,
        "dropped": ["gone"] * 2,
    }
    old, new = (r.observations.query("a == 1").moved.to_numpy()[:30] for r in (before, after))
    low, high = stats.ttest_rel(new, old).confidence_interval()
    found = table.query("change == 'shifted'").iloc[0]
    assert found.difference == pytest.approx((new - old).mean())
    assert low - 0.3 < found.ci_low <= low + 1e-9 and high - 1e-9 <= found.ci_high < high + 0.3


def test_the_summary_allows_for_chance_among_many_points():
    def model(x, rng):
        return {"y": rng.normal()}

    levels = {"a": range(100)}
    before, after = (ro.sweep(model, levels, 10, crn=False, seed=s, **QUIET) for s in (0, 1))
    with pytest.warns(ro.RaysoptWarning, match="different random numbers"):
        found = changes(before, after)
    assert 0 < sum(one.change == "shifted" for one in found) < 12
    assert verdicts(summary_of(found)) == {"y": "unclear"}


def test_studies_are_compared_by_their_runs():
    before, after = (study([line(exact=False)], shrinking("a"), runs=n) for n in (3, 4))
    assert ro.diff(before, after).query("output == 'objective'").change.tolist() == ["identical"]


def test_the_command_and_the_end_of_a_redo_agree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = "kind: evaluate\npoints: [[1]]\nreplications: 20\nproblem: "
    job += "{use: '%s.py:model', variables: {a: {real: [0, 9]}}}"
    source = "def model(x, rng):\n    return {'kept': rng.random(), 'cost': %d * rng.random()}\n"

    def run(name, factor, *options):
        (tmp_path / f"{name}.py").write_text(source % factor)
        (tmp_path / "job.yaml").write_text(job % name)
        done = CliRunner().invoke(app, ["run", "job.yaml", "--workers", "0", *options])
        assert done.exit_code == 0, done.output
        return done.output

    run("old", 1, "--out", "a")
    run("old", 1, "--out", "b")
    said = run("new", 3, "--out", "b", "--redo", "model")
    printed = CliRunner().invoke(app, ["diff", "a", "b"]).stdout
    assert verdicts(printed) == {"cost": "shifted", "kept": "identical"}
    assert said.endswith(f"set aside:\n{printed}Results are in b\n")


def test_what_cannot_be_compared():
    first, second = (ro.sweep(shop(False), {"a": [a]}, 2, **QUIET) for a in (0, 1))
    with pytest.raises(ro.RaysoptError, match="no replication or run in common"):
        ro.diff(first, second)
    with pytest.raises(ro.RaysoptError, match="A table has no replications"):
        ro.diff(first, pd.DataFrame(np.eye(2)))
