# @package _global_
defaults:
  - override /model: veapt

study:
  title: Xue et al., Fig. 2. Measurements of VEAPT with n ancillas and exact costs, on 3 seeds each
  repeats: 3
  cases: [process=xxz, process=random_circuit]
  grid:
    process.n_qubits: [2, 3, 4, 5, 6, 7, 8]
  columns:
    worst average gate fidelity: test/average_gate_fidelity_min
    distinct settings: distinct_settings
    settings run: settings
    standard QPT: standard_settings
  plot:
    x: process.n_qubits
    panels: process
    curves: [distinct settings, settings run, standard QPT]
    axes: { yscale: log, xlabel: qubits, ylabel: measurement settings }
