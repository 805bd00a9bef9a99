# @package _global_
defaults:
  - _self_
  - override /data: layer_shots

data_kinds: [layer_shots]
monitor: null # later epochs have seen longer sequences
report: null # module.function, to replace the model's own report
compare: [shots, val/loss, median_infidelity, test/hamiltonian_error]
model:
  _target_: qpt_ml.models.layer_noise.LayerNoiseModel
trainer:
  max_epochs: 100 # it stops once it has converged, after about 8
