# @package _global_
defaults:
  - override /model: veapt

study:
  title: VEAPT with exact costs on Haar unitaries, on 10 seeds each
  repeats: 10
  cases:
    - process.n_qubits=1 model.ancillas=0
    - process.n_qubits=1 model.ancillas=1
    - process.n_qubits=2 model.ancillas=0
    - process.n_qubits=2 model.ancillas=1
    - process.n_qubits=2 model.ancillas=2
    - process.n_qubits=3 model.ancillas=0
    - process.n_qubits=3 model.ancillas=1
    - process.n_qubits=3 model.ancillas=2
    - process.n_qubits=3 model.ancillas=3
    - process.n_qubits=2 model.ancillas=2 model.ricochet=true
    - process.n_qubits=2 model.ancillas=1 model.inputs=paper
  columns:
    average gate fidelity: test/average_gate_fidelity
    worst: test/average_gate_fidelity_min
    inputs: inputs
