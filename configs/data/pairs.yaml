# @package _global_
defaults:
  - override /process: xxz

data:
  _target_: qpt_ml.datamodules.pairs.PairsDataModule
  process: ${process}
  inputs: paper # or product
  n_train: 16
  n_val: null # null for as many as n_train
  seed: ${seed}
