problem: {use: pond.py:pond, constraints: [thin <= 0.3]}
solvers: [auto, gp]
runs: 2
budget: 20
checkpoints: 2
post_replications: 10
