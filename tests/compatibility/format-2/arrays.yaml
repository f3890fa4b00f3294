kind: evaluate
problem: reservoir.py:problem
points: [[2], [3]]
replications: 4
