# @package _global_
study:
  title: Zhu et al., Fig. 2. The saving over uniform shots for random states
  compute: qpt_ml.fidelity.studies.states
  samplers: [paper, haar]
  shots_per_setting: 12
  sizes: # qubits, states, realisations of each
    - [1, 100, 1000]
    - [2, 100, 1000]
    - [3, 100, 1000]
    - [4, 40, 1000]
    - [5, 24, 300]
    - [6, 16, 100]
