"""A simulator that is slow enough to be journalled. Each call leaves a dot in a file."""

import time

import raysopt as ro


def kiln(x, rng):
    time.sleep(0.02)
    with open("calls.txt", "a") as calls:
        calls.write(".")
    return (x[0] - 1) ** 2 + rng.normal()


problem = ro.Problem(kiln, ro.Box([-5], [5]))
