"""A sensitivity analysis: one point beside its neighbours, and in other scenarios."""
