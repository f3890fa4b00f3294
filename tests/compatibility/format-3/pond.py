"""The simulators behind the stored folders: a number, a flag, a label and a series."""

import time

import numpy as np

import raysopt as ro


def season(x, rng):
    fish = x["stocked"] * np.exp(np.cumsum(rng.normal(x["feed"] - 0.2, 0.1, size=6)))
    return {
        "cost": x["stocked"] + 100 * x["feed"] + rng.exponential(x.get("price", 1)),
        "fish": fish,
        "thin": bool(fish[-1] < 20),
        "fate": "grew" if fish[-1] > x["stocked"] else "shrank",
    }


def pond():
    space = ro.Variables(stocked=ro.Integer(10, 60), feed=ro.Real(0, 0.5))
    return ro.Problem(season, space, objective="cost")


def slow_season(x, rng):
    """Slow enough to be journalled. Each call leaves a dot in a file."""
    time.sleep(0.02)
    with open("calls.txt", "a") as calls:
        calls.write(".")
    return season(x, rng)


slow = ro.Problem(slow_season, pond().space, objective="cost")
