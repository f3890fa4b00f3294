"""Stands for any external program: it knows nothing of raysopt, and needs only Python.

A plant's pumps wear out. Each is replaced when it fails or, more cheaply, at a planned age.
Run it with `raysopt run external-program`.
"""

import argparse
import json
import random
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description="The cost per day of replacing pumps.")
    parser.add_argument("plant", type=Path, help="a JSON file of costs and lifetimes")
    parser.add_argument("--age", type=float, required=True, help="days until a planned change")
    parser.add_argument("--make", required=True, help="which of the plant file's pumps to buy")
    parser.add_argument("--days", type=float, default=36_500)
    parser.add_argument("--seed", type=int, required=True)
    given = parser.parse_args()
    plant = json.loads(given.plant.read_text())
    pump, rng = plant["pumps"][given.make], random.Random(given.seed)

    print(f"Simulating {given.days:g} days")
    day = cost = failures = 0.0
    while day < given.days:
        life = rng.weibullvariate(pump["scale"], pump["shape"])
        day += min(life, given.age)
        failures += life < given.age
        cost += pump["price"] + plant["breakdown_cost"] * (life < given.age)
    print(json.dumps({"cost": cost / day, "failures_per_year": 365 * failures / day}))


if __name__ == "__main__":
    main()
