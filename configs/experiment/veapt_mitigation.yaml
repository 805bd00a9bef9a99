# @package _global_
defaults:
  - override /model: veapt

data:
  coherent: 0.45
trainer:
  max_epochs: 3
study:
  title: Two-stage mitigation on 2 qubits, simulated, on 20 seeds each
  repeats: 20
  cases:
    - model.shots=null
    - model.shots=10000
    - model.shots=10000 data.incoherent=0.05 data.readout=0.02
    - model.shots=null data.crosstalk=0.4
  grid:
    model.mitigate: [false, true]
  columns:
    average gate fidelity: test/average_gate_fidelity
    worst: test/average_gate_fidelity_min
    cost left: val/error
