"""A trade-off: the best point for each of several limits."""
