# @package _global_
defaults:
  - override /process: none

data:
  _target_: qpt_ml.datamodules.counts.CountsDataModule
  path: null # a counts file; with null, process= is measured in simulation
  states: null # a JSON file of your own preparation labels
  process: ${process} # with a file, only for scoring
  validation: 0.1 # the share of the settings that is held out
  n_settings: 500 # these three are for simulation
  shots: 1000
  inputs: pauli
  seed: ${seed}
