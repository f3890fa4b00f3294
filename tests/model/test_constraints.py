import itertools
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import raysopt as ro
from raysopt.model.expressions import read_statistic
from raysopt.stats.replications import Replications

ROSTER = ro.Variables(early=ro.Integer(0, 20), night=ro.Integer(0, 20), rule=ro.Choice(["a", "b"]))


def constrained(*constraints, space=ROSTER, **keys):
    return ro.Problem(lambda x, rng: 0, space, constraints=constraints, **keys)


@pytest.mark.parametrize(
    "text",
    [
        "early + 2 * night <= 26",
        "26 >= night*2 + early",
        "early/2 \u2264 13 - night",
        "-(early - 1) - 2*(night + 0.5) >= -2.6e1",
        "0 <= 'early' + 2 * `night` <= 26",
    ],
)
def test_spellings_of_one_linear_constraint(text):
    points = ROSTER.points
    assert (constrained(text).allows(points) == (points @ [1, 2, 0] <= 26)).all()


@pytest.mark.parametrize(
    ("text", "pointed_at", "remedy"),
    [
        ("early + night = 3", "= 3", "=="),
        ("early * night <= 3", "* night", "not linear"),
        ("early / night <= 3", "/ night", "should be linear"),
        ("erly + night <= 3", "erly", "Did you mean early"),
        ("rule <= 0", "rule", "no quantity"),
        ("service > 0.8", "> 0.8", ">="),
        ("service >= 80%", "%", "0.8"),
        ("service >= 0,8", ",8", "decimal point"),
        ("service == 0.8", "==", "never exactly equal"),
        ("2 early <= 3", "early", "needs <="),
        ("service", "", "needs <="),
        ("quantile(wait, 90) <= 20", "90", "between 0 and 1"),
        ("quantile(wait) <= 20", ") <=", "a level"),
        ("queue[9:] <= 20", "queue", "needs a function"),
        ("max(queue[1:2:3]) <= 20", "[1", "one place"),
        ("late / calls + 1 <= 2", "+ 1", "stand alone"),
        ("__import__('os').remove('x') <= 1", "__import__", "functions are"),
        ("(" * 99 + "early", "(", "nested"),
    ],
)
def test_a_mistake_is_pointed_at(text, pointed_at, remedy):
    with pytest.raises(ro.RaysoptError, match=re.escape(remedy)) as caught:
        constrained(text)
    _, shown, caret = str(caught.value).split("\n")
    assert shown[caret.index("^") :].startswith(pointed_at)


@given(st.text("ab 12.e()+-*/<=>,'`[]", max_size=20))
def test_any_text_is_read_or_refused_in_words(text):
    try:
        constrained(text, space=ro.Box([0], [1], names=["a"]))
    except ro.RaysoptError as error:
        assert "^" in str(error) or "No point" in str(error)


@pytest.mark.parametrize(
    ("written", "names"),
    [
        ("queue[ 8.0 ] + ages['old'] - cases[2020-03-01]", "queue[8] ages[old] cases[2020-03-01]"),
        ("MAX( queue ) / last(`in line`[:1e2])", "max(queue) last(in line[:100])"),
        ("quantile(mean(queue[100 :]), 0.9)", "mean(queue[100:])"),
        ("sum(load['08:00':'17:30'])", "sum(load[08:00:17:30])"),
        ("2 * mean(fate=='died out')", 'fate == "died out"'),
    ],
)
def test_terms_within_a_replication_have_one_spelling(written, names):
    problem = constrained(f"{written} <= 1")
    assert " ".join(term.text for term in problem.terms) == names


def test_a_chain_may_be_long_and_a_quoted_variable_is_no_label():
    points = ROSTER.points
    chained = constrained("2 <= early == 'night' <= 9 <= 10 + early").allows(points)
    assert (chained == (points[:, 0] == points[:, 1]) & (abs(points[:, 0] - 5.5) < 4)).all()


def test_a_contradiction_names_only_its_culprits():
    with pytest.raises(ro.RaysoptError, match=r"meets 'early >= 9' and 'early \+ night <= 8'\."):
        constrained("night <= 15", "early >= 9", "early + night <= 8")
    with pytest.raises(ro.RaysoptError, match="No point"):
        constrained("2 * early + 2 * night == 7")  # only between the whole numbers


TEN = ro.Box([0] * 10, [1] * 10)
SUM = " + ".join(TEN.names)
MIXED = ro.Variables(
    a=ro.Integer(0, 50), b=ro.Real(0, 1, step=0.05), c=ro.Real(0, 2), d=ro.Real(0, 9)
)


@pytest.mark.parametrize(
    ("space", "constraints"),
    [
        (TEN, [f"{SUM} == 1"]),
        (TEN, [f"{SUM} <= 0.01", "x0 >= 2 * x1"]),
        (TEN, ["0 <= x0 - x1 <= 1e-7", "x2 + x3 <= 0"]),
        (ROSTER, ["7 * early - 5 * night == 1"]),
        (MIXED, ["a + 10 * b + c == 31.3", "a - 20 * b >= 14"]),
        (ro.Binary(12), [f"{SUM} == 2", "x0 + x1 >= 1"]),
        (ro.Allocation(4, 30), ["x0 >= 25", "x1 == x2"]),
        (ro.Finite(list(itertools.product([0.5, 1, 7], repeat=2))), ["x0 + x1 == 7.5"]),
    ],
)
def test_samples_and_projections_stay_in_a_tiny_region(space, constraints):
    problem = constrained(*constraints, space=space)
    search = ro.Search(problem, 1, seed=1)
    anywhere = space.sample(search.rng, 30) + search.rng.normal(size=(30, space.dimension))
    samples = search.sample(30)
    assert problem.allows(np.vstack([search.start, samples, search.project(anywhere)])).all()
    assert len(np.unique(samples, axis=0)) > 1
    assert (search.project(samples) == samples).all()


def test_a_projection_is_the_nearest_point():
    search = ro.Search(constrained(f"{SUM} == 2", "x0 - x1 >= 0.3", space=TEN), 1, seed=1)
    rules = [
        optimize.LinearConstraint(np.ones(10), 2, 2),
        optimize.LinearConstraint(np.eye(10)[0] - np.eye(10)[1], 0.3),
    ]
    for x in search.rng.random((5, 10)):
        nearest = optimize.minimize(
            lambda y, x=x: ((y - x) ** 2).sum(),
            x,
            bounds=[(0, 1)] * 10,
            constraints=rules,
            tol=1e-12,
        )
        assert search.project(x[None])[0] == pytest.approx(nearest.x, abs=1e-5)


def test_samples_of_a_simplex_are_uniform():
    samples = ro.Search(constrained(f"{SUM} == 1", space=TEN), 1, seed=1).sample(500)
    assert stats.kstest(samples[:, 0], stats.beta(1, 9).cdf).pvalue > 0.01


def test_each_kind_of_limit_becomes_a_mean():
    problem = constrained(
        "late / calls <= 0.1", "quantile(cost, 0.75) <= 2", "yield >= 3", objective="cost"
    )
    outputs = {"late": np.array([0.0, 0, 0, 8]), "calls": np.array([1.0, 1, 1, 97])}
    outputs["yield"] = np.array([1.0, 2, 3, np.nan])
    seen = ro.Observed(ro.Batch([[0, 0, 0]], 4), np.arange(1.0, 5), 1.0, outputs, problem)
    assert seen.excess.tolist() == [pytest.approx([(8 - 10) / 4, 0.5 - 0.25, 1])]


@pytest.mark.parametrize(
    ("objective", "sign", "law", "truth"),
    [
        ("quantile(y, 0.95)", 1, stats.expon, -np.log(0.05)),
        ("cvar(y, 0.95)", 1, stats.expon, 1 - np.log(0.05)),
        ("cvar(y, 0.9)", -1, stats.norm, -stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1),
    ],
)
@pytest.mark.parametrize("n", [30, 200])
def test_intervals_of_risks_cover_the_truth(objective, sign, law, truth, n):
    risk = read_statistic(objective, sign)
    found = [
        Replications({"y": values}).estimate(risk)
        for values in law.rvs(size=(500, n), random_state=1)
    ]
    assert np.mean([e.ci_low <= truth <= e.ci_high for e in found]) >= 0.93
    if n == 200:
        means = [e.mean for e in found]
        assert np.mean(means) == pytest.approx(truth, rel=0.03)
        assert np.mean([e.std_error for e in found]) == pytest.approx(np.std(means), rel=0.25)
