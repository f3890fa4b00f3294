def demand(rng):
    return rng.normal(size=2)
