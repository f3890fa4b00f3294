"""The rule for intervals, against closed forms, scipy and known truths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from raysopt.model.expressions import read_statistic
from raysopt.stats.intervals import TAIL, at_look, estimate, estimates
from raysopt.stats.known import Known
from raysopt.stats.replications import Replications
from raysopt.stats.verdicts import Verdict

INF = np.inf


def of(text, known=None, sign=1.0, **columns):
    columns = {name: np.asarray(values, float) for name, values in columns.items()}
    replications = Replications(columns, lambda name: (known or {}).get(name, Known()))
    return replications.cautious_estimate(read_statistic(text, sign), TAIL)


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.weibull_min(0.6), stats.lognorm(1.5), stats.nbinom(1, 0.7)]
)
@pytest.mark.parametrize(("n", "least"), [(20, 0.9), (50, 0.93)])
@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_means_are_covered(law, n, least, sign):
    found, truth = estimates(sign * law.rvs((1500, n), random_state=n)), sign * law.mean()
    assert np.mean((found.ci_low > truth) | (found.ci_high < truth)) <= 1 - least


def test_on_normal_noise_it_is_students_and_never_narrower():
    samples = np.random.default_rng(1).normal(size=(500, 20))
    found = estimates(samples)
    widths = (found.ci_high - found.ci_low) / (2 * stats.t.ppf(0.975, 19) * stats.sem(samples, 1))
    assert widths.min() > 1 - 1e-9 and np.median(widths) < 1.05


def test_with_a_bound_it_is_gaffkes():
    rng = np.random.default_rng(2)
    values = rng.exponential(size=30)
    drawn = rng.dirichlet(np.ones(31), 50_000) @ np.r_[values, 40]
    found = estimate(values, known=Known(upper=40))
    assert found.ci_high == pytest.approx(np.quantile(drawn, 0.975), rel=0.03)


@pytest.mark.parametrize("hits", [0, 1, 7, 30])
def test_a_share_is_clopper_and_pearsons_at_any_scale(hits):
    exact = stats.binomtest(hits, 30).proportion_ci()
    found = of("100 * late + 5", {"late": Known(is_flag=True)}, late=np.arange(30) < hits)
    assert found[-2:] == pytest.approx((100 * exact.low + 5, 100 * exact.high + 5))


@pytest.mark.parametrize(
    ("values", "known", "ends"),
    [
        ([7] * 99, Known(), (np.nan, np.nan)),
        ([0.3, 0.1 + 0.2] * 50, Known(), (0.3, 0.3)),
        ([7] * 9, Known(steady=100), (7, 7)),
        ([7], Known(deterministic=True), (7, 7)),
        ([0] * 299, Known(), (0, INF)),
        ([0] * 299, Known(sign=-1), (-INF, INF)),
        ([0] * 300, Known(), (0, 1 - 0.025 ** (1 / 300))),
        ([0] * 20, Known(greatest=50), (0, 50 - 50 * 0.025 ** (1 / 20))),
        ([0] * 20, Known(lower=-50, upper=0), (50 * 0.025 ** (1 / 20) - 50, 0)),
        ([0] * 100, Known(subtracted=1.0), (0, 0)),
    ],
)
def test_what_never_varied(values, known, ends):
    assert estimate(np.array(values, float), known=known)[-2:] == pytest.approx(ends, nan_ok=True)


def test_one_or_two_odd_values_leave_their_side_open():
    ends = [estimate(np.r_[[5.0] * 50, odd])[-2:] for odd in ([9, 8], [2], [2, 9], [9, 8, 7])]
    assert np.isinf(ends).tolist() == [[False, True], [True, False], [True, True], [False, False]]


def test_noise_in_a_sum_does_not_hide_an_unseen_loss():
    assert of("cost + loss", cost=np.arange(50), loss=np.zeros(50)).ci_high == INF


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([0, 1, 1, 2.5, -3, 40, 1e300, np.nan]), max_size=12), st.booleans())
def test_many_samples_at_once_are_each_one_alone(values, is_bounded):
    values, known = np.array(values, float), Known(lower=-3) if is_bounded else Known()
    alone, together = estimate(values, 0.01, known), estimates(values[None], 0.01, known)
    assert np.ravel(together) == pytest.approx(alone, nan_ok=True)
    assert not (alone.ci_low > alone.mean or alone.ci_high < alone.mean)


def test_a_ratio_knows_that_its_denominator_may_be_zero():
    top, bottom = np.random.default_rng(3).normal([[5], [0.2]], 1, (2, 30))
    assert of("a / b", a=top, b=bottom)[-2:] == (-INF, INF)
    found = of("a / b", a=top, b=bottom + 4.8)
    assert 0.5 < found.ci_low < 1 < found.ci_high < 1.5


def test_a_ratio_that_was_always_zero_is_bounded_by_its_days():
    found = of("100 * late / calls", late=np.zeros(21), calls=[0] + [400] * 20)
    assert found[-2:] == pytest.approx((0, 100 * stats.binomtest(0, 20).proportion_ci().high))


def test_missing_replications_count_as_the_worst_beyond_five_percent():
    waits = np.random.default_rng(4).uniform(0, 1, 200)
    few, many = (np.r_[waits[missing:], [np.nan] * missing] for missing in (10, 40))
    assert of("w", w=few).ci_high < 0.6 and of("w", w=many).ci_high == INF
    assert of("w", sign=-1, w=many).ci_low == -INF
    assert 2.4 < of("w", {"w": Known(upper=10)}, w=many).ci_high < 3.2
    assert of("quantile(w, 0.5)", w=many).ci_high < 0.8
    assert of("quantile(w, 0.9)", w=many).ci_high == INF


@pytest.mark.parametrize(("memory", "n", "answered"), [(0, 100, 1), (0.8, 5000, 1), (0.99, 500, 0)])
def test_a_long_run_gets_a_warm_up_or_else_no_interval(memory, n, answered):
    noise = np.random.default_rng(5).normal(size=(200, n))
    noise[:, 0] += 300  # a start far from the steady state
    runs = signal.lfilter([1], [1, -memory], noise)
    *_, low, high = np.array([estimate(run, correlated=True) for run in runs]).T
    assert np.mean(low < high) == pytest.approx(answered, abs=0.1)
    assert np.mean((low > 0) | (high < 0)) <= 0.08


def test_all_looks_together_spend_the_tail():
    assert sum(at_look(look, 0.05) for look in range(1, 10_000)) == pytest.approx(0.05, rel=1e-3)


def test_verdicts_are_ordered_texts():
    assert sorted(map(Verdict, ["broken", "met", "undecided"])) == ["met", "undecided", "broken"]
