"""What `raysopt check` notices."""

import warnings

import pytest

import raysopt as ro
from raysopt.cli.checking import check

MODEL = """
import threading
import numpy as np
import raysopt as ro

LINE = ro.Box([0], [1])
AGES = np.random.default_rng().random(5)


def wards(x, rng):
    return sum(i * ord(ward) for i, ward in enumerate(set("abcdefghijklm"))) + rng.random()


def locking():
    global lock
    lock = threading.Lock()


def day(x, rng, _):
    return {"objective": x[0] + rng.random(), "wait": 1.0}


def sound(case: int = 1):
    return ro.Problem(day, LINE, setup=locking)


hashing = ro.Problem(wards, LINE)
loading = ro.Problem(lambda x, rng: rng.choice(AGES), LINE, name="loading")
noisy = ro.Problem(lambda x, rng: rng.random(), LINE, name="noisy", deterministic=True)


class Reader(ro.Solver):
    def search(self, search):
        while True:
            while search.outstanding < 8:
                yield ro.Batch(search.sample(1), wait=False)
            (yield search.oldest()).outputs["wait"]
"""


@pytest.fixture
def checked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    (tmp_path / "model.py").write_text(MODEL)

    def run(job, **keys):
        (tmp_path / "job.yaml").write_text(job)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            check("job.yaml", **keys)
        said = [str(w.message) for w in caught if w.category is ro.RaysoptWarning]
        return capsys.readouterr().out, said

    return run


def test_a_second_process_shows_what_one_cannot(checked):
    problems = ", ".join(f"model.py:{name}" for name in ("hashing", "loading", "noisy", "sound"))
    _, said = checked(f"kind: evaluate\npoints: [[0]]\nreplications: 1\nproblems: [{problems}]")
    noisy, hashing, loading = said
    assert "is declared deterministic" in noisy
    assert "in another process" in hashing
    assert loading.startswith("loading is not repeatable")


def test_the_dry_run_has_outputs_and_batches_in_flight(checked):
    printed, said = checked(
        "problem: {use: 'model.py:sound', grid: {case: [1, 2]}}\n"
        "solver: model.py:Reader\nbudget: 200\nparallelism: 8\nresources: {cpus: 2}",
        workers=4,
    )
    assert not said
    assert printed.splitlines()[2].split()[-4:-2] == ["200", "8"]  # iterations, and batch
    assert "parallelism is 8, but 4 workers make only 2 calls at once" in printed
    assert "--workers 16" in printed


@pytest.mark.parametrize(
    "keys",
    [
        "kind: pareto\nobjectives: {deaths: min, cost: min}",
        "kind: calibrate\ndata: {deaths: 20}",
        "kind: global-sensitivity\noutputs: [deaths]",
        "kind: select\npoints: {grid: 2}\ndelta: 50",
    ],
)
def test_each_kind_is_checked(checked, keys):
    printed, said = checked(f"{keys}\nproblem: epidemic\nbudget: 300")
    assert "job is valid" in printed and not said
