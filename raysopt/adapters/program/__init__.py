"""Runs an external program as a simulator. Users call `raysopt.problems.program`."""
