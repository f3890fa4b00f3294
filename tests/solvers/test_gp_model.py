import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.stats import norm

from raysopt.solvers.gp.acquisition import log_improvement
from raysopt.solvers.gp.hazard import Hazard
from raysopt.solvers.gp.kernel import Kernel, Likelihood, Prior, Sites
from raysopt.solvers.gp.process import Process
from raysopt.solvers.gp.warps import compress, expand, stretch, unstretch


def apart(units):
    """One observation of each point, each on its own stream."""
    return Sites(units, np.arange(len(units)), np.ones(len(units), int))


def fitted(sites, values):
    size = sites.units.shape[1]
    process = Process(Prior(np.zeros(size)))
    process.learn(sites, values, np.full(size, 0.5), progress=len(values))
    return process


@given(st.floats(0, 1), st.floats(-10, 40), st.floats(-5, 1e6), st.floats(0.05, 100))
def test_warps_can_be_undone(unit, bend, height, knee):
    assert unstretch(stretch(unit, bend), bend) == pytest.approx(unit, abs=1e-9)
    assert expand(compress(height, knee), knee) == pytest.approx(height, abs=1e-9, rel=1e-9)


def test_the_right_bend_is_a_log_scale():
    units = (np.array([0.01, 0.1, 1, 10, 100]) - 0.01) / 99.99
    assert stretch(units, np.log(1e4)) == pytest.approx([0, 0.25, 0.5, 0.75, 1])


@pytest.mark.parametrize("gain", [3.0, 0.4, 0.0, -1.0, -9.0])
def test_log_improvement_agrees_with_the_integral(gain):
    integral = quad(lambda y: y * norm.pdf(y, gain, 2), 0, np.inf, epsabs=0)[0]
    assert log_improvement(np.array([gain]), np.array([2.0])) == pytest.approx(np.log(integral))


def test_log_improvement_ranks_points_whose_improvement_underflows():
    logs = log_improvement(-np.geomspace(40, 1e5, 50), np.ones(50))
    assert np.isfinite(logs).all() and (np.diff(logs) < 0).all()


def test_the_gradient_of_the_likelihood_agrees_with_differences():
    rng = np.random.default_rng(0)
    sites = Sites(rng.random((20, 3)), np.arange(20) // 4, 1 + np.arange(20) // 8)
    likelihood = Likelihood(sites, rng.exponential(size=20), rng.random(20))
    theta = rng.normal(-0.5, 0.5, len(Prior(np.zeros(3)).mean))
    differences = approx_fprime(theta, lambda t: likelihood.loss(Kernel(t))[0], 1e-6)
    assert likelihood.loss(Kernel(theta))[1] == pytest.approx(differences, abs=1e-3)


def test_it_learns_which_variable_matters_and_how_noisy_it_is():
    rng = np.random.default_rng(1)
    units = rng.random((80, 3))
    truth = np.sin(6 * units[:, 0])
    process = fitted(apart(units), truth + 0.2 * rng.normal(size=80))
    assert process.kernel.lengths[1:].min() > 4 * process.kernel.lengths[0]
    errors = process.value(process.predict(units).mean) - truth
    assert errors.std() < 0.1  # it neither follows the noise nor flattens the wave


def test_it_follows_the_mean_of_skewed_noise_and_not_the_median():
    rng = np.random.default_rng(2)
    values = rng.exponential(size=200)
    process = fitted(apart(rng.random((200, 1))), values)
    level = process.value(process.predict(np.linspace(0, 1, 20)[:, None]).mean).mean()
    assert level == pytest.approx(values.mean(), rel=0.1)
    assert np.median(values) < 0.8 * values.mean()


def test_a_pending_point_takes_its_shifts_from_the_variance_and_leaves_the_mean():
    rng = np.random.default_rng(3)
    sites = Sites(rng.random((15, 2)), np.arange(15) // 4, np.ones(15, int))
    values = np.append(rng.normal(size=14) + 9 * sites.units[:14, 0], np.nan)
    process, rivals = fitted(sites.rows(np.arange(14)), values[:14]), rng.random((5, 2))
    process.learn(sites.rows(np.arange(14)), values[:14], np.full(2, 0.5), progress=14)
    site, before = sites.rows([14]), process.predict(rivals)
    shifts = process.shifts(site, process.predict(site.units), before)[0, 1:]

    process.learn(sites, values, np.full(2, 0.5), progress=14)
    after = process.predict(rivals)
    assert after.mean == pytest.approx(before.mean)
    assert before.sd**2 - after.sd**2 == pytest.approx(shifts**2, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("sharp", [True, False])
def test_the_hazard_tells_an_edge_from_calls_that_fail_at_random(sharp):
    rng = np.random.default_rng(4)
    units, fresh = rng.random((2, 120, 2))

    def truth(units):
        return 1.0 * (units.sum(axis=1) > 1.3) if sharp else np.full(len(units), 0.25)

    hazard = Hazard(Prior(np.zeros(2)))
    hazard.learn(units, rng.random(120) < truth(units), np.arange(120), 120)
    assert np.abs(hazard.chance(fresh) - truth(fresh)).mean() < (0.05 if sharp else 0.1)
