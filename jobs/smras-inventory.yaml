name: smras-inventory
description: Table 3 of Hu, Fu and Marcus. One observation is 100 periods.
seed: 1
runs: 30
budget: 10000
checkpoints: [10, 100, 1000]
problems:
  - use: inventory
    grid: {case: [1, 2, 3, 4]}
solvers:
  - use: smras
    label: SMRAS
    with: {n0: 100, sigma0: 1000}
  - use: spsa
    label: SPSA
    grid: {q: [1, 10]}
    with:
      gain: {scale: 200, exponent: -1}
      perturbation: {scale: 200, exponent: -0.25}
