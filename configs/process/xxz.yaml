_target_: qpt_ml.datamodules.processes.xxz
n_qubits: 4
dt: 0.01
coupling: 1.0 # J
delta: 1.0 # Δ
field: 0.1 # h
