"""Statistics of outputs, their intervals, verdicts and comparisons."""
