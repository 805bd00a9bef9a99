# @package _global_
defaults:
  - /preset/vqc_paper@_global_
  - _self_
  - override /model: vqc
  - override /process: random_circuit

model:
  trials: 100
study:
  title: Xue et al., Table 3. Similarity to a random circuit, from 100 trials
  cases:
    - process.n_qubits=4 process.depth=8 data.n_train=8
    - process.n_qubits=5 process.depth=7 data.n_train=20
    - process.n_qubits=6 process.depth=6 data.n_train=39
  grid:
    model.depth: [2, 4, 5, 6, 7, 8, 10, 12]
  columns:
    picked by validation: test/similarity
    best trial: test/trial_similarity_max
    mean trial: test/trial_similarity_mean
    identity: test/identity_similarity
  plot:
    x: model.depth
    panels: process.n_qubits
    axes: { xlabel: depth of the model, ylabel: similarity }
