_target_: qpt_ml.datamodules.processes.haar
n_qubits: 2
seed: ${seed}
