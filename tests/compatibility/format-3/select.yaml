kind: select
problem: pond.py:pond
points: [[20, 0.1], [21, 0.1], [40, 0.3]]
delta: 0.5
crn: false
