seed: 2
runs: 2
budget: 260
checkpoints: 2
post_replications: 2
problems: [kiln.py:problem]
solvers: [{use: smras, with: {n0: 10, m: 1, alpha: 1}}]
