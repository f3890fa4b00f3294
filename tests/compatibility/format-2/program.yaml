seed: 2
runs: 2
budget: 8
checkpoints: 2
post_replications: 2
record: all
problems:
  - command: ["{python}", pump.py, "{age}", "{seed}"]
    variables: {age: {real: [1, 30]}}
solvers: [{use: smras, with: {n0: 4, m: 1}}]
