kind: pareto
problem: pond.py:pond
objectives: {cost: min, last(fish): max}
budget: 300
