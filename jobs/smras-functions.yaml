name: smras-functions
description: Table 1 of Hu, Fu and Marcus, at full size, which is about 10^9 observations.
seed: 1
runs: 100
checkpoints: 20
problems:
  - {use: goldstein-price, with: {independent: false}, budget: 300000}
  - {use: rosenbrock, with: {independent: false}, budget: 2000000}
  - {use: pinter, with: {independent: false}, budget: 300000}
  - {use: griewank, with: {independent: false}, budget: 1000000}
solvers:
  - use: smras
    label: SMRAS
    with: {sigma0: 10}
  - use: spsa
    label: SPSA
    problems: [goldstein-price, rosenbrock]
    with:
      gain: {exponent: -1}
      perturbation: {exponent: -0.25, offset: 50000}
  - use: spsa
    label: SPSA
    problems: [pinter, griewank]
    with:
      gain: {exponent: -1}
      perturbation: {exponent: -0.25, offset: 500}
  - use: annealing
    label: SA
    with:
      temperature: {start: 50000, ratio: 0.85}
      radius: 0.5
      replications: 50
      recommend: best
