# @package _global_
defaults:
  - override /process: haar

effort: # what active= spends on these data
  metric: shots
  budget: 300000
data:
  _target_: qpt_ml.datamodules.device.DeviceDataModule
  device: null # module.function that returns a Device; with null, process= is simulated
  target: null # that device's ideal gate, as a name or a file; only for scoring
  process: ${process} # unused with a device
  noise: 0.003 # the process infidelity of the simulation, as white noise
  calibration: null # the known readout error, as a file or a matrix; a simulation has that error
  inputs: any # or standard, pauli, sic
  axes: any # or pauli, signed, sic
  validation: 0.1 # a circuit holds out twice this share of the first round
  folder: ${output_dir}/labels
  seed: ${seed}
