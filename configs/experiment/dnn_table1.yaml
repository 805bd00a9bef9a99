# @package _global_
defaults:
  - /preset/dnn_study@_global_
  - _self_
  - override /model/network: regression_mlp

data:
  n_test: 10000
study:
  title: Ma et al., Table I. Mean process infidelity at 10,000 shots
  grid:
    data.n_qubits: [1, 2]
    data.family: [dephasing, depolarizing]
