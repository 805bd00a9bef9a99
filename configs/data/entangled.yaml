# @package _global_
defaults:
  - override /process: haar

data:
  _target_: qpt_ml.datamodules.entangled.EntangledDataModule
  process: ${process}
  coherent: 0.0 # radians by which each system qubit's preparation is turned
  crosstalk: 0.0 # radians of Rzz between neighbours in the preparation
  incoherent: 0.0 # the share of white noise in each prepared state
  readout: 0.0 # the probability that a measured bit is flipped
  seed: ${seed}
