"""A kind that is defined in one file, and that nothing else knows of, is a full citizen."""

from pathlib import Path

import pytest
from report_jobs import Page
from support import Tally

import raysopt as ro
import raysopt.kinds
from raysopt.spec.schema import job_schema


@pytest.fixture(autouse=True)
def extra_kinds(monkeypatch):
    extra = str(Path(__file__).with_name("extra"))
    monkeypatch.setattr(raysopt.kinds, "__path__", [*raysopt.kinds.__path__, extra])


def river(calls=None, fails_at=None, name="river"):
    def level(x, rng):
        if calls is not None:
            calls.mark()
            if len(calls) == fails_at:
                raise KeyboardInterrupt
        return x[0] + rng.gumbel()

    return ro.Problem(level, ro.Box([0], [9]), start=[4], name=name, version=1)


def job(problem, **keys):
    return {"kind": "record-high", "problems": [problem], "draws": 30} | keys


def record_of(problem):
    return max(ro.observe(problem, [4], replication=j) for j in range(30))


def test_it_runs_and_has_a_page(tmp_path):
    results = ro.run(job(river()), out=tmp_path, workers=0)
    assert results.summary().objective.tolist() == [record_of(river())]
    assert f"The record is {record_of(river()):.3f}." in Page(tmp_path).text


def test_it_resumes(tmp_path):
    calls, out = Tally(tmp_path / "calls"), tmp_path / "out"
    problems = [river(calls, 45, name) for name in ("upper", "lower")]
    with pytest.raises(KeyboardInterrupt):
        ro.run(job(None, problems=problems), out=out, workers=0)
    assert ro.load(out).summary().problem.tolist() == ["upper"]
    results = ro.run(job(None, problems=problems), out=out, workers=0)
    assert len(calls) < 45 + 60
    assert results.summary().objective.tolist() == [record_of(river(name=p.name)) for p in problems]


def test_it_goes_on_to_another_kind(tmp_path):
    results = ro.run(job(river(), explain=True), out=tmp_path, workers=0)
    assert [pair["kind"] for pair in results.study["pairs"]] == ["record-high", "sensitivity"]
    assert list(Page(tmp_path).figures) == ["sensitivity"]


def test_its_keys_are_its_own():
    assert "draws" in job_schema()["properties"]
    with pytest.raises(ro.RaysoptError, match="A job of kind record-high needs draws"):
        ro.Study(kind="record-high", problems=[river()])
    with pytest.raises(ro.RaysoptError, match="draws is for a job of kind record-high"):
        ro.Study(kind="optimize", problems=[river()], draws=3)
