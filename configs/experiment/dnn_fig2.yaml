# @package _global_
defaults:
  - /preset/dnn_study@_global_
  - _self_
  - override /model/network: regression_mlp

data:
  family: unitary
  n_train: 50000
  n_test: 1000
trainer:
  max_epochs: 20
study:
  title: Ma et al., Fig. 2. Mean process infidelity on Haar unitaries
  cases: [data.n_qubits=1, data.n_qubits=2]
  grid:
    data.shots: [100, 1000, 10000, 100000]
  plot:
    x: data.shots
    panels: data.n_qubits
    axes: { xscale: log, yscale: log, xlabel: shots per setting, ylabel: mean process infidelity }
