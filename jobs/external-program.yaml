name: external-program
description: >-
  An example of an external program, run from the job file alone: which pump to buy, and at what
  age to replace it.
kind: evaluate
seed: 1
problems:
  - command:
      - "{python}"
      - ../problems/external/pumps.py
      - ../problems/external/plant.json
      - --age={age}
      - --make={make}
      - --days={days}
      - --seed={seed}
    variables:
      age: {real: [50, 400]}
      make: {choice: [basic, sealed]}
    with: {days: 36500}
    objective: cost
points:
  grid: {age: [100, 150, 230, 350], make: [basic, sealed]}
replications: 10
