"""No password, key or token reaches a results folder, and a new one is no change of the model."""

import os
from pathlib import Path

import pytest
from folders import LINE, contents

import raysopt as ro
from raysopt.redaction import redacted, redacted_job

SECRET = "MADE-UP-1234"
pytestmark = pytest.mark.filterwarnings("ignore:.* observations failed")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def evaluate(problem, **keys):
    job = {"kind": "evaluate", "problem": problem, "points": [[1]], "replications": 4}
    return ro.run(job | keys, out="out", workers=0, progress=False)


def holding_the_secret(results):
    files = [path.name for path, data in contents("out").items() if SECRET.encode() in data]
    tables = [getattr(results, name).to_csv() for name in ("runs", "observations")]
    return files + [table for table in tables if SECRET in table]


def service(api_key, database):
    def day(x, rng, login):
        if rng.random() < 0.5:
            raise ConnectionError(f"{login} was turned away by {database}")
        return rng.normal()

    return ro.Problem(day, LINE, args=[api_key])


def with_secret(secret):
    settings = {"api_key": secret, "database": f"postgres://me:{secret}@db.invalid/demand"}
    return {"use": service, "with": settings}


def test_the_job_its_failures_and_its_report_have_none():
    results = evaluate(
        with_secret(SECRET),
        on_error="skip",
        requirements=[f"model @ git+https://{SECRET}@code.invalid/model.git"],
        slurm={"setup": [f"export LICENCE={SECRET}", f"unlock {SECRET}"]},
    )
    assert results.observations.failure.notna().any() and Path("out/report.html").exists()
    assert not holding_the_secret(results)


def test_another_secret_is_the_same_model(no_report):
    first = evaluate(with_secret(SECRET), on_error="skip").study["problems"]["day"]
    again = evaluate(with_secret("MADE-UP-5678"), on_error="skip", replications=8)
    assert again.study["problems"]["day"]["fingerprint"] == first["fingerprint"]
    assert again.study["problems"]["day"]["digests"]["id"] == first["digests"]["id"]
    assert len(again.observations) == 8


def test_a_failed_program_leaves_none(no_report):
    Path("call.py").write_text("import sys\nsys.exit(f'refused {sys.argv}')")
    command = ["{python}", "call.py", "{a}", "--token", SECRET]
    with pytest.raises(ro.SimulatorError, match="refused"):
        evaluate({"command": command, "variables": {"a": {"real": [0, 5]}}})
    assert list(Path("out/failures").rglob("stderr*"))
    assert not holding_the_secret(ro.load("out"))


def test_one_from_the_environment_leaves_none(monkeypatch, no_report):
    def day(x, rng):
        raise PermissionError(os.environ["MADE_UP_TOKEN"])

    monkeypatch.setenv("MADE_UP_TOKEN", SECRET)
    with pytest.raises(ro.SimulatorError):
        evaluate(ro.Problem(day, LINE))
    assert not holding_the_secret(ro.load("out"))


@pytest.mark.parametrize(
    "given",
    [
        {"login": {"Password": 1234}},
        {"apiKey": SECRET},
        {"AWS_SECRET_ACCESS_KEY": SECRET},
        {"headers": [{"Authorization": f"Bearer {SECRET}"}]},
        f"s3://id:a/{SECRET}@bucket/data",
        f"https://host.invalid/data?key={SECRET}&city=Oslo",
        f"Server=db;Pwd={SECRET};",
        ["./model", f"--password={SECRET}"],
    ],
)
def test_the_forms_of_a_secret(given):
    assert "1234" not in str(redacted(given))


@pytest.mark.parametrize(
    "given",
    [
        {"sort_key": "due", "tokens": 5, "key": 3, "monkey": "a", "key_file": "id.pem"},
        "https://host.invalid:8080/people/@me?page=2",
        "sorted(jobs, key=len)",
        ["./model", "--token", "{token}"],
    ],
)
def test_what_only_looks_like_one_stays(given):
    assert redacted(given) == given


def test_a_setup_keeps_what_it_does():
    setup = ["module load python/3.11", f"export A={SECRET}"]
    assert redacted_job({"slurm": {"setup": setup}})["slurm"]["setup"] == [setup[0], "export A=***"]
