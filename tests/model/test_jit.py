"""Compiled code stays right on a numba whose internals are not the ones that we know."""

import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raysopt.model import jit
from raysopt.model.streams import STATE_WORDS, seek, state_of, stream_key


@pytest.mark.parametrize("known", [True, False])
def test_an_uncounted_array_is_neither_freed_nor_leaked(known, monkeypatch):
    if not known:
        monkeypatch.setitem(sys.modules, "numba.core.cgutils", None)
    uncounted = jit.uncounted_intrinsic()
    first = numba.njit(lambda values: uncounted(values)[0])
    values = np.arange(3.0, 9.0)
    references = sys.getrefcount(values)
    assert [first(values) for _ in range(5)] == [3] * 5
    assert sys.getrefcount(values) == references


def test_the_private_option_is_used_only_if_numba_has_it(monkeypatch):
    assert jit._uncounted_options() == {"_nrt": False}
    monkeypatch.setitem(sys.modules, "numba.core.cpu", None)
    assert jit._uncounted_options() == {}


@given(st.integers(-(2**62), 2**62), st.integers(0, 2**62), st.integers(0, 99))
def test_a_loop_gives_the_same_bits_before_it_is_hot(stream, replication, seed):
    key = stream_key(seed, "problem", 0, "search")
    words = np.empty(STATE_WORDS, np.uint64)
    with np.errstate(all="ignore"):
        seek(words, key, np.int64(stream), replication)
    assert words.tobytes() == state_of(key, stream, replication)
