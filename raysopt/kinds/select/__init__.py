"""A selection: the best of listed points, with a guarantee."""
