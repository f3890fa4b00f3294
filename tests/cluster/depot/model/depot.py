"""A simulator that reaches its neighbours in every way that a user's might."""

import subprocess
from pathlib import Path

import numpy as np
from demand import demand
from gate import pass_gate

import raysopt as ro

HERE = Path(__file__).parent
FEE = str(HERE / "fee")


def cost(x, rng):
    import shortage

    pass_gate(HERE, FEE, Path.cwd(), shortage.__file__)
    target = np.loadtxt("../data/costs.csv") + float((HERE / "undeclared.txt").read_text())
    fee = float(subprocess.check_output(FEE))
    return shortage.shortage(x - target - demand(rng)) + fee


problem = ro.Problem(cost, ro.Box([-5, -5], [5, 5]))
