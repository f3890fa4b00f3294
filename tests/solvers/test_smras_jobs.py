"""The paper's jobs, cut down, against the means of an independent implementation."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import raysopt as ro

JOBS = Path(__file__).parents[2] / "jobs"


def job(name):
    return yaml.safe_load((JOBS / f"{name}.yaml").read_text())


def assert_agree(values, mean, error):
    assert values.mean() == pytest.approx(mean, abs=3 * np.hypot(values.sem(), error))


@pytest.mark.parametrize(
    ("problem", "solver", "mean", "error"),
    [
        ("goldstein-price", "SMRAS", 3.031, 0.005),
        ("goldstein-price", "SPSA", 19.6, 1.3),
        ("goldstein-price", "SA", 17.1, 3.1),
        ("pinter", "SMRAS", 1.076, 0.005),
    ],
)
def test_table_1(problem, solver, mean, error, tmp_path):
    study = job("smras-functions") | {"runs": 20}
    study["problems"] = [entry for entry in study["problems"] if entry["use"] == problem]
    first = next(entry for entry in study["solvers"] if entry["label"] == solver)
    study["solvers"] = [first | {"problems": [problem]}]
    assert_agree(ro.run(study, out=tmp_path, workers=0).runs.objective, mean, error)


def test_table_3(tmp_path):
    study = job("smras-inventory")
    runs = ro.run(study | {"solvers": study["solvers"][:1]}, out=tmp_path, workers=0).runs
    for case, expected in enumerate([(744.7, 0.5), (2215.1, 0.7), (1206.3, 1.8), (2660.4, 1.4)], 1):
        assert_agree(runs.objective[runs.problem == f"inventory case={case}"], *expected)


def test_table_4(tmp_path):
    study = job("smras-buffers") | {"runs": 16}
    study |= {"problems": study["problems"][:1], "solvers": study["solvers"][:1]}
    runs = ro.run(study, out=tmp_path, workers=0).runs
    assert -1e-9 < runs.gap.min() < runs.gap.mean() < 0.005
    assert runs.observations.max() < 200  # the stopping rule ended every run
