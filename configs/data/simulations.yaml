_target_: qpt_ml.datamodules.simulations.SimulationDataModule
physics: null # module.Class of a GateModel, or the name of one that ships; null for whole channels
design: null # a counts file, whose settings and shots are simulated
states: null # a JSON file of your own labels
target: null # these three as fit will get them
calibration: null
priors: {} # "LOW:HIGH", or a number to fix a parameter
# For whole channels; the last three stand in for data.design:
family: null # noisy_gate, or another as for model=dnn_qpt
n_qubits: null # 1, or 2
inputs: null # standard, pauli, sic, or Bloch vectors
shots: null # 1000 per setting
n_train: 20000 # simulations in an epoch
redraw_every: 4 # epochs between fresh simulations, or null
n_val: 1000
n_test: 500
batch_size: 256 # over all ranks together
seed: ${seed}
