"""A Pareto front: the points that no other beats on every one of several objectives."""
