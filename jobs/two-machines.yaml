name: two-machines
description: Appendix C of Ermoliev and Gaivoronski. Finite differences against concurrent approximation.
seed: 1
runs: 200
budget: 2500
checkpoints: 25
problems:
  - use: two-machines
    label: probes anywhere
    with: {outside: true}
  - use: two-machines
    label: probes in the box
solvers:
  # The paper's settings. It does not state its step rule, so ours is 0.2 / (1 + s / 100).
  - use: sqg
    label: finite differences
    problems: [probes anywhere]
    with: &differences
      estimator: forward
      delta: 0.2
      normalise: true
      step: {scale: 20, offset: 100, exponent: -1}
  - use: concurrent-approximation
    label: concurrent approximation
    problems: [probes anywhere]
    with: &concurrent
      radius: 0.1
      design: axes
      beta: 0.05
      window: 50
      normalise: true
      step: {scale: 20, offset: 100, exponent: -1}
  # The same with a constant step.
  - use: sqg
    label: finite differences, step 0.05
    problems: [probes anywhere]
    with: {<<: *differences, step: 0.05}
  - use: concurrent-approximation
    label: concurrent approximation, step 0.05
    problems: [probes anywhere]
    with: {<<: *concurrent, step: 0.05}
  # What the paper proposes without reporting a run.
  - use: concurrent-approximation
    label: concurrent approximation, L1
    problems: [probes anywhere]
    with: {<<: *concurrent, fit: l1}
  - use: sqg
    label: smoothed differences
    problems: [probes anywhere]
    with: {<<: *differences, estimator: smoothed, delta: 0.05}
  # With no settings.
  - use: sqg
    problems: [probes in the box]
  - use: concurrent-approximation
    problems: [probes in the box]
