# @package _global_
defaults:
  - /preset/dnn_study@_global_
  - _self_
  - override /model/network: regression_mlp

data:
  family: pauli
study:
  title: Ma et al., Fig. 3. Mean process infidelity on Pauli channels at 10,000 shots
  grid:
    data.n_qubits: [1, 2]
