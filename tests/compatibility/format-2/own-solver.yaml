problems: [reservoir.py:problem]
solvers: [reservoir.py:Hop]
runs: 2
budget: 12
checkpoints: 2
post_replications: 2
