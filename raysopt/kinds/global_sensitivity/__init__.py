"""Sobol indices of noisy outputs, read from a fitted expansion of their mean."""
