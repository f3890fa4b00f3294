"""Randomness from elsewhere than `rng`, and what one call leaves behind for the next."""

import os
import random
import time
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import raysopt as ro
from raysopt.engine.global_state import drew_between, position_reader

LINE = ro.Box([0], [9])
pytestmark = pytest.mark.filterwarnings("error:The simulator:raysopt.RaysoptWarning")


def values(problem, n=20, points=([1],), workers=0, **keys):
    job = {"kind": "evaluate", "problems": [problem], "points": list(points), "replications": n}
    return ro.run(job, workers=workers, record="all", **keys).observations.value.tolist()


@numba.njit
def numba_draw():
    return np.random.random()


@numba.njit
def numba_python_draw():
    return random.random()


DRAWS = [random.random, np.random.random, numba_draw, numba_python_draw]


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("count", [1, 312])  # 312 bring a generator back to the same position
def test_any_draw_changes_the_positions(draw, count):
    positions = position_reader()
    before = positions()
    assert positions() == before
    for _ in range(count):
        draw()
    assert drew_between(before, positions())


@pytest.mark.parametrize("draw", DRAWS)
def test_a_global_generator_beside_rng_is_seeded_for_each_call(draw):
    problem = ro.Problem(lambda x, rng: draw(), LINE)
    seen = values(problem, 200, points=([1], [2]))
    assert seen == values(problem, 200, points=([1], [2]))
    assert set(Counter(seen).values()) == {2}  # the two points meet the same numbers
    assert stats.kstest(list(set(seen)), "uniform").pvalue > 0.001


def test_a_draw_that_the_first_piece_does_not_show(monkeypatch):
    problem = ro.Problem(lambda x, rng: rng.random() + (x[0] == 2 and random.random()), LINE)
    whole = values(problem, points=([1], [2]))
    monkeypatch.setattr("raysopt.engine.simulator._PYTHON_CALLS", 1)
    assert values(problem, points=([1], [2])) == whole


@pytest.mark.parametrize("oddity", ["another layout", "another generator"])
def test_generators_that_cannot_be_watched_are_seeded_for_every_call(monkeypatch, oddity):
    problem = ro.Problem(lambda x, rng: x[0] == 2 and np.random.random(), LINE)
    usual = np.random.get_bit_generator()
    monkeypatch.setattr("raysopt.engine.simulator._PYTHON_CALLS", 1)
    try:
        if oddity == "another layout":
            monkeypatch.setattr("raysopt.engine.global_state._MERSENNE_WORDS", 600)
        else:
            np.random.set_bit_generator(np.random.PCG64(0))
        assert position_reader() is None
        seen = values(problem, points=([1], [2]))
        np.random.random()
        assert values(problem, points=([1], [2])) == seen
    finally:
        np.random.set_bit_generator(usual)


def test_a_global_generator_does_not_repeat_the_seeds_own_numbers():
    problem = ro.Problem(lambda x, seed: random.Random(seed).random() - random.random(), LINE)
    assert np.std(values(problem, 300)) == pytest.approx(np.sqrt(2 / 12), rel=0.15)


def test_a_simulator_that_seeds_itself_keeps_its_bits_and_its_count_of_calls():
    seeds = []

    def simulate(x, seed):
        seeds.append(seed)
        np.random.seed(seed)
        return np.random.random()

    seen = values(ro.Problem(simulate, LINE))
    assert sorted(seen) == sorted(np.random.RandomState(seed).random() for seed in seeds)


def test_the_callers_generators_are_put_back():
    np.random.seed(3)
    first = np.random.normal()  # which leaves a second one in waiting
    values(ro.Problem(lambda x, rng, _: np.random.normal(), LINE, setup=np.random.normal))
    assert [first, np.random.normal()] == np.random.RandomState(3).normal(size=2).tolist()


def test_a_compiled_simulator_that_draws_beside_rng():
    @numba.njit
    def simulate(x, rng):
        return rng.random() + numba_draw()

    assert values(ro.Problem(simulate, LINE)) == values(ro.Problem(simulate.py_func, LINE))


def test_a_seed_sequence_is_the_observations_own():
    def simulate(x, rng):
        sequence = rng.bit_generator.seed_seq
        children = [sequence, sequence.entropy[0], rng.spawn(1)[0], rng]
        return {"objective": 0, "draws": [np.random.default_rng(c).random() for c in children]}

    draws = np.array(
        [ro.observe(ro.Problem(simulate, LINE), [0], replication=i)["draws"] for i in range(30)]
    )
    assert len(set(draws.ravel())) == draws.size


def test_two_threads_take_turns_with_the_global_generators():
    def simulate(x):
        time.sleep(0.0002)
        return np.random.random()

    def draws(seed):
        return values(ro.Problem(simulate, LINE), 100, seed=seed, progress=False)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(draws, [1, 2])) == [draws(1), draws(2)]


def test_a_drawn_population_and_a_frozen_distribution_are_the_same_on_workers():
    service = stats.expon(scale=3)

    def simulate(x, rng, ages):
        return rng.choice(ages) + service.rvs()

    problem = ro.Problem(simulate, LINE, setup=lambda: np.random.random(5) + random.random())
    assert values(problem) == values(problem, workers=2)


@dataclass
class Depot:
    stock: int


def sell(x, rng, depot):
    depot.stock -= 1
    return rng.random() + min(depot.stock, 0)  # only once it has run out


def shuffle(x, rng, days):
    rng.shuffle(days)
    return days[0]


def discount(x, rng, table):
    table["price"] *= 0.9
    return table["price"].sum()


def serve(x, rng, queue):
    served = len(queue)
    queue.clear()
    return served + rng.random()


@pytest.mark.parametrize(
    ("simulate", "data"),
    [
        (sell, lambda: Depot(10)),
        (shuffle, lambda: np.arange(50.0)),
        (discount, lambda: pd.DataFrame({"price": [1.0, 2.0]})),
        (serve, lambda: [1, 2, 3]),
        (lambda x, rng, own: own.random(), lambda: np.random.default_rng(1)),
    ],
)
@pytest.mark.parametrize("by_setup", [False, True])
def test_a_change_that_reaches_later_calls_is_reported(simulate, data, by_setup):
    keys = {"setup": data} if by_setup else {"args": (data(),)}
    with pytest.warns(ro.RaysoptWarning, match="the same call then gives another result"):
        values(ro.Problem(simulate, LINE, **keys), 100)


class Shop:
    def __init__(self):
        self.queue = [1, 2]

    def __call__(self, x, rng):
        return serve(x, rng, self.queue)


@pytest.mark.parametrize("make", [Shop, lambda: Shop().__call__, lambda: partial(serve, queue=[1])])
def test_so_is_a_change_in_the_simulator_itself(make):
    with pytest.warns(ro.RaysoptWarning, match="the same call then gives another result"):
        values(ro.Problem(make(), LINE))


def test_a_costly_call_is_not_repeated_early(monkeypatch):
    monkeypatch.setattr("raysopt.engine.mutation._COSTLY_SECONDS", 0)
    calls = []

    def simulate(x, rng, scratch):
        calls.append(1)
        return rng.random(out=scratch).sum()

    values(ro.Problem(simulate, LINE, setup=lambda: np.empty(3)), 20)
    with pytest.warns(ro.RaysoptWarning, match="Unless it is a cache or scratch space"):
        values(ro.Problem(simulate, LINE, args=(np.zeros(3),)), 20)
    assert len(calls) == 40


def test_a_changed_option_is_reported():
    space = ro.Variables(queue=ro.Choice(["none", [1, 2, 3]]))
    problem = ro.Problem(
        lambda x, rng: serve(x, rng, x["queue"]) if x["queue"] != "none" else rng.random(), space
    )
    with pytest.warns(ro.RaysoptWarning, match="an option of a Choice"):
        ro.evaluate(problem, {"grid": 2}, 200, workers=0)


@pytest.mark.parametrize("keys", [{"placement": "runs"}, {"placement": "batches", "timeout": 60}])
def test_a_warning_comes_back_from_the_workers_once(keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        values(ro.Problem(serve, LINE, args=([1, 2],)), workers=2, **keys)
    assert sum("changes its `args`" in str(warning.message) for warning in caught) == 1


def test_a_cache_a_log_and_scratch_space_are_harmless():
    def simulate(x, rng, scratch, cache, log):
        log.append(x[0])
        rng.random(out=scratch)
        return scratch.sum() + cache.setdefault(x[0], x[0] ** 2)

    log = []
    problem = ro.Problem(simulate, LINE, setup=lambda: np.empty(3), args=({}, log))
    values(problem, 100, points=([1], [2]))
    assert len(log) == 200


def test_a_call_starts_in_the_folder_that_its_own_setup_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for depth, folder in enumerate([".", "in", "in/in"]):
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "depth").write_text(str(depth))

    def read(x, rng, *_):
        return int(Path("depth").read_text()) + rng.random()

    def descend(x, rng):
        os.chdir("in")
        return read(x, rng)

    problems = [
        ro.Problem(descend, LINE),
        ro.Problem(read, LINE, setup=lambda: os.chdir("in/in"), name="settles"),
        ro.Problem(read, LINE),
    ]
    for workers in (0, 2):
        job = {"kind": "evaluate", "problems": problems, "points": [[0]], "replications": 5}
        means = ro.run(job, workers=workers).points.set_index("problem")["mean"] // 1
        assert means.to_dict() == {"descend": 1, "settles": 2, "read": 0}
        assert Path.cwd() == tmp_path
