"""The examples of docs/simulators.md, each against something worked out another way."""

import heapq
import math
import sys

import numpy as np
import pytest
from raysopt.problems import clinic
from scipy.integrate import quad

import raysopt as ro
from raysopt import registry

QUIET = {"workers": 0, "progress": False, "seed": 1}


def test_bike_share_accounts_for_every_rider():
    problem = ro.get_problem(str(ro.problems.__path__[0]) + "/bike_share/model.py:problem")
    table = ro.evaluate(problem, [[13, 1, 9, 17], [0, 40, 0, 0]], 200, **QUIET)
    riders = table["mean"] + table["served"]
    expected = 3 * 13 + 6 * 3.5 + 3 * 10.5  # hours times rates, from trips.csv
    assert riders[0] == pytest.approx(riders[1])
    assert riders[0] == pytest.approx(expected, abs=4 * math.sqrt(expected / 200))
    assert table.ci_high[0] < table.ci_low[1]


def test_newsvendor_agrees_with_its_closed_form():
    problem = ro.get_problem("newsvendor", products=2)
    best = np.array([10, 20]) * math.log(2.5)
    row = ro.evaluate(problem, [best], 50_000, **QUIET).iloc[0]
    assert abs(row["mean"] - problem.optimum) < 4 * row.std_error
    assert all(problem.exact(best + step) < problem.optimum for step in [*np.eye(2), *-np.eye(2)])


def test_the_clinics_queues_follow_the_multiserver_recursion():
    pytest.importorskip("simpy")
    arrivals, urgent, minutes = clinic.patients(np.random.default_rng(1))
    staff = {"receptionists": 1, "nurses": 3, "doctors": 2}
    ready = arrivals.copy()
    for servers, durations in zip(staff.values(), minutes.T, strict=True):
        free = [0.0] * servers
        for k in filter(durations.__getitem__, np.argsort(ready)):
            ready[k] = max(ready[k], free[0]) + durations[k]
            heapq.heapreplace(free, ready[k])
    in_turn = clinic.queueing_times(staff, arrivals, np.zeros_like(urgent), minutes)
    assert in_turn == pytest.approx(ready - arrivals - minutes.sum(axis=1), abs=1e-9)
    triaged = clinic.queueing_times(staff, arrivals, urgent, minutes)
    assert triaged[urgent].mean() < in_turn[urgent].mean() / 2


def test_the_clinics_penalty_and_common_patients():
    pytest.importorskip("simpy")
    short, ample = (ro.observe(ro.get_problem("clinic"), x) for x in ([1, 2, 2], [4, 8, 8]))
    assert short["patients"] == ample["patients"]
    assert ample["cost"] == ample["wages"] == 12_000
    beyond = (0.9 - short["service_level"]) * short["patients"]
    assert beyond > 0 and short["cost"] == pytest.approx(3000 + 100 * beyond)


def test_without_simpy_the_clinic_is_listed_and_says_what_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "simpy", None)
    monkeypatch.delitem(sys.modules, clinic.__name__)
    assert "penalty" in registry.settings_of(registry.known("problems")["clinic"].load())
    with pytest.raises(ro.RaysoptError, match="pip install simpy"):
        ro.get_problem("clinic")


def test_the_external_program_agrees_with_renewal_theory():
    def survives(t):
        return math.exp(-((t / 500) ** 3.5))

    row = ro.run("external-program", points=[[350, "sealed"]], **QUIET).points.iloc[0]
    exact = (1500 + 9000 * (1 - survives(350))) / quad(survives, 0, 350)[0]
    assert abs(row["mean"] - exact) < 4 * row.std_error < 0.2 * exact


def test_a_batch_of_one_is_an_md1_queue():
    problem = ro.get_problem("batch-server", rate=0.05)
    point = {"machine": "small", "batch": 1, "patience": 50}
    row = ro.evaluate(problem, [point], 40, **QUIET).iloc[0]
    service = 8 + 1.5
    exact = service + 0.05 * service**2 / (2 * (1 - 0.05 * service))  # Pollaczek and Khinchine
    assert abs(row["mean"] - exact) < 4 * row.std_error
    assert not problem.feasible(point | {"batch": 9})
