# @package _global_
defaults:
  - override /model: veapt

model:
  ancillas: 1
study:
  title: Xue et al., Fig. 3(d). SPSA on 2 qubits with one ancilla, on 20 seeds each
  repeats: 20
  grid:
    model.shots: [10, 100, 1000, 10000]
  columns:
    average gate fidelity: test/average_gate_fidelity
    worst: test/average_gate_fidelity_min
    process infidelity: test/infidelity
    shots in all: shots
  plot:
    x: model.shots
    curves: [process infidelity]
    axes: { xscale: log, yscale: log, xlabel: shots per cost }
