_target_: qpt_ml.datamodules.laboratories.LaboratoriesDataModule
n_train: [24576, 25600, 560] # simulated experiments on 1, 2 and 3 qubits
n_val: [768, 768, 32]
n_test: [768, 384, 16]
seed: ${seed}
verbose: ${verbose}
