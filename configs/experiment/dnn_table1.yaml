# @package _global_
defaults:
  - /preset/dnn_study@_global_
  - _self_

study:
  title: Ma et al., Table I. Mean process infidelity at 10,000 shots
  grid:
    data.n_qubits: [1, 2]
    data.family: [dephasing, depolarizing]
