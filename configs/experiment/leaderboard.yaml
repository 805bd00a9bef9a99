# @package _global_
# model/network=NAME scores that network alone, on the same test sets.
data:
  n_train: 50000
  n_test: 1000
  batch_size: 256
  redraw_every: 10
  test_seed: 2024
model:
  learning_rate: 5.0e-3
trainer:
  max_epochs: 15
study:
  title: Mean process infidelity at 1,000 shots, with the same data and steps for each network
  cases:
    - data.n_qubits=1 data.family=noisy_gate
    - data.n_qubits=1 data.family=random_cptp
  grid:
    model/network: [regression_mlp, error_frame, residual_mlp, mlp, attention]
  columns:
    infidelity: test/infidelity
    MLE: test/mle_infidelity
    LRE: test/lre_infidelity
    ratio to MLE: test/ratio_to_mle
