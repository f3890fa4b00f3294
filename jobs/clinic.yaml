name: clinic
description: >-
  An example of a SimPy model: select the best of 18 ways to staff a clinic. It needs the extra
  simpy.
kind: select
seed: 1
problems:
  - clinic
points:
  grid: {receptionists: [1, 2], nurses: [3, 4, 5], doctors: [3, 4, 5]}
delta: 100 # a smaller difference in a day's cost does not matter
