# @package _global_
# The recipe of Ma et al., Sec. IV A. They give no activation, batch size or number of epochs.
defaults:
  - override /model/network: mlp

data:
  family: dephasing
  inputs: paper
  shots: 10000
  n_train: 97500
  redraw_every: null
model:
  factor: triangular
  loss: alpha_mse
  learning_rate: 1.0e-4
  schedule: constant
  network:
    width: ${oc.select:paper_widths.${data.n_qubits},512}
paper_widths: { "1": 256 }
