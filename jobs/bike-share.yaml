name: bike-share
description: >-
  An example of a plain Python simulator with a sibling module, a data file and a set-up: where
  40 shared bicycles should stand at dawn.
kind: optimize
seed: 1
budget: 5000
problems:
  - use: ../problems/bike_share/model.py:problem
