"""The simulator behind the stored folders."""

import raysopt as ro


def shop(x, rng):
    if x["n"] == 9:
        return float("nan")
    waste = rng.exponential(x["n"])
    return {"objective": x["price"] * (x["rule"] == "edd") - waste, "waste": waste}


problem = ro.Problem(
    shop,
    ro.Variables(price=ro.Real(1, 5), n=ro.Integer(1, 9), rule=ro.Choice(["fifo", "edd"])),
    sense="max",
)
