"""Ctrl-C ends a job wherever it lands."""

import signal
import weakref
from contextlib import suppress

import pytest
from support import BOWL, assert_same, bowl

import raysopt as ro

pytestmark = pytest.mark.usefixtures("no_report")


class Short:
    pass


def in_a_callback():
    weakref.finalize(Short(), signal.raise_signal, signal.SIGINT)


def under_a_bare_except():
    with suppress(BaseException):
        signal.raise_signal(signal.SIGINT)


def as_another_error():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise SystemError("as an extension module reports it") from None


@pytest.mark.parametrize("swallow", [in_a_callback, under_a_bare_except, as_another_error])
def test_a_swallowed_interrupt_ends_the_job_and_spoils_no_result(tmp_path, swallow):
    calls = []

    def simulate(x, rng):
        calls.append(x)
        if len(calls) == 50:
            swallow()
            return 1e9
        return bowl(x, rng)

    def search(**keys):
        problem = ro.Problem(simulate, BOWL.space, version=1)
        keys |= {"budget": 200, "workers": 0, "on_error": "skip", "record": "all"}
        return ro.optimize(problem, "spsa", **keys).results

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            search(out=tmp_path)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    assert len(calls) < 60
    assert_same(search(out=tmp_path), search())
