_target_: qpt_ml.datamodules.processes.file
path: null # a .npy or .qasm file
