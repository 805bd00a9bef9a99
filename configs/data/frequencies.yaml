_target_: qpt_ml.datamodules.frequencies.FrequencyDataModule
n_qubits: 1
family: noisy_gate # unitary, pauli, dephasing, depolarizing, amplitude_damping, random_cptp
inputs: standard # paper, pauli, sic, or Bloch vectors [[x,y,z],...]
shots: 1000 # per setting
n_train: 100000
n_val: 2500
n_test: 2500
batch_size: 256 # over all ranks together
redraw_every: 10 # epochs between fresh draws of the shot noise; null for never
train_missing: 0.0 # the largest share of settings left out of a training example
train_shots_ratio: 1 # training shots range from shots / this to shots * this
seed: ${seed}
test_seed: null # fixes the test set whatever the seed
