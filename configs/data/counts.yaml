# @package _global_
defaults:
  - override /process: none

effort: # what active= spends on these data
  metric: shots
  budget: 300000
data:
  _target_: qpt_ml.datamodules.counts.CountsDataModule
  path: null # a counts file; with null, process= is measured in simulation
  states: null # a JSON file of your own preparation labels
  process: ${process} # with a file, only for scoring
  validation: 0.1 # the share of the settings that is held out
  n_settings: 500 # these three are for a simulation without active=
  shots: 1000
  inputs: pauli
  folder: ${output_dir}/labels # for the rounds of active=
  seed: ${seed}
