"""Compiled code stays right on a numba whose internals are not the ones that we know."""

import sys

import numba
import numpy as np
import pytest

from raysopt.model import jit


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
