# @package _global_
defaults:
  - /preset/vqc_paper@_global_
  - _self_
  - override /model: vqc

process:
  n_qubits: 6
data:
  n_train: 30
model:
  depth: 6
  trials: 100
study:
  title: Xue et al., Table 2. Similarity to XXZ evolution at (6, 6, 30), from 100 trials
  grid:
    process.dt: [0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.09, 0.1, 0.11, 0.12, 0.13, 0.14, 0.15]
  columns:
    picked by validation: test/similarity
    best trial: test/trial_similarity_max
    mean trial: test/trial_similarity_mean
    identity: test/identity_similarity
  plot:
    x: process.dt
    curves: [picked by validation, identity]
    axes: { xlabel: dt, ylabel: similarity }
