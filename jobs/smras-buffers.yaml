name: smras-buffers
description: >
  Tables 4 and 5 of Hu, Fu and Marcus, with four times their 16 runs.
  The stopping rule ends each run before the budget does.
seed: 1
runs: 64
budget: 1000
checkpoints: 1
problems:
  - use: tandem-line
    label: 3 servers
    with: {servers: 3}
    grid: {spaces: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
  - use: tandem-line
    label: 5 servers
    with: {servers: 5}
    grid: {spaces: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
solvers:
  - use: smras
    label: SMRAS
    problems: [3 servers]
    with:
      n0: 10
      m: {start: 1, ratio: 1.5}
      alpha: 1.2
      epsilon: 0.001
      r: 2.3
      smoothing: 0.7
      tau: 0.0001
  - use: smras
    label: SMRAS
    problems: [5 servers]
    with:
      n0: 20
      m: {start: 1, ratio: 1.5}
      alpha: 1.2
      epsilon: 0.001
      r: 2.3
      smoothing: 0.7
      tau: 0.0001
