# @package _global_
study:
  title: The cost and the 95% interval of estimate_fidelity
  compute: qpt_ml.fidelity.studies.coverage
  realisations: 1000
  gates: # name, shots, strategy
    - [cnot, 20000, optimal]
    - [cnot, 300, optimal]
    - [toffoli, 200000, optimal]
    - [cnot, 20000, adaptive]
  errors: # white noise, and the angle of a coherent error
    - [0, 0]
    - [0.03, 0]
    - [0.5, 0]
    - [0.01, 0.6]
