"""MSER's warm-up, and what common random numbers save."""

import numpy as np
import pytest
from scipy.signal import lfilter

from raysopt.stats.pairing import saving
from raysopt.stats.warm_up import warm_up


def suggested(paths):
    return warm_up(paths.mean(axis=0), np.ptp(np.quantile(paths, [0.05, 0.95], axis=0), axis=0))


def test_the_warm_up_ends_where_the_bias_is_lost_in_the_noise():
    rng, bias = np.random.default_rng(0), 20 * 0.9 ** np.arange(400)
    found = [
        suggested(bias + lfilter([1], [1, -0.9], rng.normal(size=(30, 400)))) for _ in range(20)
    ]
    settled = [one for one in found if one is not None]
    assert len(settled) >= 18
    # The mean of 30 has a standard deviation of 0.42, which the bias reaches at step 37.
    assert 25 <= np.median(settled) <= 60


@pytest.mark.parametrize("drift", [0, 0.1])
def test_a_random_walk_does_not_settle(drift):
    rng = np.random.default_rng(1)
    found = [suggested(rng.normal(drift, 1, (200, 200)).cumsum(axis=1)) for _ in range(10)]
    assert found.count(None) >= 9


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_saving_follows_from_the_correlation(correlation):
    shared, *own = np.random.default_rng(2).normal(size=(4, 5000))
    points = [correlation**0.5 * shared + (1 - correlation) ** 0.5 * noise for noise in own]
    assert saving(points) == pytest.approx(1 / (1 - correlation), rel=0.08)
