kind: evaluate
problem: pond.py:slow
points: [[20, 0.1], [40, 0.3]]
replications: 150
