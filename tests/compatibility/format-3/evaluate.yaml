kind: evaluate
problem: pond.py:pond
points: [{label: Lean, stocked: 20, feed: 0.1}, {label: Rich, stocked: 40, feed: 0.3}]
replications: 5
