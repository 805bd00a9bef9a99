_target_: qpt_ml.datamodules.processes.gate
name: cnot
n_qubits: 1 # used by identity alone
