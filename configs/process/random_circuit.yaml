_target_: qpt_ml.datamodules.processes.random_circuit
n_qubits: 4
depth: 4
seed: ${seed}
