"""Simulators whose cost is known."""

import time


def free(x, rng):
    return 1.0


NAMES = ["objective", *(f"output{i}" for i in range(9))]


def ten_outputs(x, rng):
    return dict.fromkeys(NAMES, rng.random())


def burn(x, rng):
    """10 ms of this thread's own CPU time."""
    end = time.thread_time() + 0.01
    while time.thread_time() < end:
        pass
    return 1.0


def sleep(x, rng, shortest, longest):
    """Reports how long it slept."""
    began = time.perf_counter()
    time.sleep(rng.uniform(shortest, longest))
    return {"objective": x[0] + rng.normal(), "seconds": time.perf_counter() - began}
