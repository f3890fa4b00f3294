kind: calibrate
problem: pond.py:pond
data: {fish: [31, 35, 36, 42, 44, 52]}
budget: 200
