kind: global-sensitivity
problem: pond.py:pond
outputs: [cost, last(fish)]
budget: 150
