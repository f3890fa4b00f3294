"""The bundled epidemic against the theory of SIR models."""

import numpy as np
import pytest
from scipy.optimize import brentq

import raysopt as ro


def outbreaks(count, x, **settings):
    problem = ro.get_problem("epidemic", **settings)
    return [ro.observe(problem, x, replication=i) for i in range(count)]


def test_final_size_and_chance_of_fizzling():
    runs = outbreaks(600, {"r0": 2, "distancing": 0}, first_cases=1, days=400)
    sizes = np.array([run["cases"].sum() for run in runs]) / 2000
    fizzled = np.array([run["fate"] == "fizzled" for run in runs])
    assert sizes[~fizzled].mean() == pytest.approx(
        brentq(lambda z: 1 - np.exp(-2 * z) - z, 0.1, 1), abs=0.006
    )

    def offspring(s):  # the generating function of Poisson(0.4) cases on geometric(0.2) days
        day = np.exp(0.4 * (s - 1))
        return 0.2 * day / (1 - 0.8 * day)

    assert fizzled.mean() == pytest.approx(brentq(lambda s: offspring(s) - s, 0, 0.9), abs=0.06)


def test_constant_distancing_is_a_lower_r0():
    distanced = outbreaks(5, {"r0": 4, "distancing": 0.5}, trigger=0)
    milder = outbreaks(5, {"r0": 2, "distancing": 0})
    for one, other in zip(distanced, milder, strict=True):
        assert one["infected"].tolist() == other["infected"].tolist()
        assert one["cost"] > other["cost"]
