# @package _global_
defaults:
  - override /model: vqc

study:
  title: The default search, on 10 seeds each
  repeats: 10
  cases:
    - process=xxz process.n_qubits=2 data.n_train=4
    - process=xxz process.n_qubits=3 data.n_train=5
    - process=xxz process.n_qubits=4 data.n_train=5
    - process=xxz process.n_qubits=5 data.n_train=10
    - process=xxz process.n_qubits=6 data.n_train=30
    - process=xxz process.n_qubits=7 data.n_train=56
    - process=xxz process.n_qubits=8 data.n_train=120
    - process=xxz process.n_qubits=6 data.n_train=30 process.dt=0.15
    - process=random_circuit process.n_qubits=4 data.n_train=8 process.depth=8
    - process=random_circuit process.n_qubits=5 data.n_train=20 process.depth=7
    - process=random_circuit process.n_qubits=6 data.n_train=39 process.depth=6
    - process=random_circuit process.n_qubits=6 process.depth=4 data=counts
    - process=random_circuit process.n_qubits=7 process.depth=6 active=qbc
  columns:
    similarity: test/similarity
    worst similarity: test/similarity_min
    worst process fidelity: test/process_fidelity_min
    identity: test/identity_similarity
    model depth: depth
    queries: queries
    share validated: converged
