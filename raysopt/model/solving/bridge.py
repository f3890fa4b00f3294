"""Turns a solver that owns its loop into one that yields batches."""

import random
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from greenlet import GreenletExit, getcurrent, greenlet

from raysopt.model.solving.batch import Batch, Misuse, Observed, Steps
from raysopt.model.solving.search import Search

Observe = Callable[..., Observed]


def bridge(search: Search, loop: Callable[[Observe], object]) -> Steps:
    """The batches of a function that calls a blocking `observe`, as most libraries' solvers do.

    Inside the loop, `random` and `numpy.random` are its own, seeded from `search.rng`. When the run
    ends, `observe` raises an exception that `except Exception` does not catch.

    Args:
        search: The run, as `Solver.search` gets it.
        loop: A function of `observe`, which takes the arguments of `Batch` and returns the
            `Observed`. It states its answers with `search.recommend`.

    Example:
        >>> def search(self, search):
        ...     def loop(observe):
        ...         def mean(x):
        ...             return observe([x], 10, stream=0).means[0]
        ...
        ...         scipy.optimize.minimize(mean, search.start, callback=search.recommend)
        ...
        ...     return bridge(search, loop)
    """
    yield from relay(loop, _GlobalGenerators(int(search.rng.integers(2**32))))


def relay(loop: Callable[[Observe], object], generators: AbstractContextManager[object]) -> Steps:
    """`bridge`, with `generators` entered whenever the loop runs."""
    ended = False

    def observe(*arguments: Any, **keywords: Any) -> Observed:
        if ended:  # the loop caught the exception, and tries again
            raise GreenletExit
        if getcurrent() is not inner:
            raise Misuse("`observe` works only in its own loop, and not from another thread.")
        batch = Batch(*arguments, **keywords)
        if not batch.wait:
            raise Misuse("`observe` always waits: to keep batches in flight, yield them.")
        return caller.switch(batch)

    def whole_loop() -> None:
        loop(observe)

    inner = greenlet(whole_loop)
    reply: tuple[Observed, ...] = ()
    try:
        while True:
            caller = inner.parent = getcurrent()
            with generators:
                batch = inner.switch(*reply)
            if inner.dead:
                return
            reply = ((yield batch),)
    finally:
        ended = True
        if not inner.dead:
            inner.parent = getcurrent()
            with generators:
                inner.throw()


class _GlobalGenerators:
    """A loop's own global generators. Neither simulators nor other runs can disturb them."""

    def __init__(self, seed: int) -> None:
        self._numpy: Any = np.random.MT19937(seed)
        self._python = random.Random(seed).getstate()

    def __enter__(self) -> None:
        self._swap()

    def __exit__(self, *_: object) -> None:
        self._swap()

    def _swap(self) -> None:
        numpy, python = np.random.mtrand.get_bit_generator(), random.getstate()
        np.random.mtrand.set_bit_generator(self._numpy)
        random.setstate(self._python)
        self._numpy, self._python = numpy, python
