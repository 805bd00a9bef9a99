# @package _global_
defaults:
  - /preset/vqc_paper@_global_
  - _self_
  - override /model: vqc

model:
  trials: 100
study:
  title: Xue et al., Table 1. Similarity to XXZ evolution at dt = 0.01, from 100 trials
  cases:
    - process.n_qubits=2 model.depth=2 data.n_train=4
    - process.n_qubits=3 model.depth=3 data.n_train=5
    - process.n_qubits=4 model.depth=4 data.n_train=5
    - process.n_qubits=5 model.depth=6 data.n_train=10
    - process.n_qubits=6 model.depth=6 data.n_train=30
    - process.n_qubits=7 model.depth=8 data.n_train=56
    - process.n_qubits=8 model.depth=8 data.n_train=120
  grid:
    model.pattern: [brickwork, ladder]
  columns:
    picked by validation: test/similarity
    best trial: test/trial_similarity_max
    mean trial: test/trial_similarity_mean
    identity: test/identity_similarity
