# @package _global_
# The network behind --method posterior --checkpoint.
defaults:
  - _self_
  - network@model.network: null
  - override /data: simulations

monitor: val/loss
report: null # module.function, to replace the model's own report
data_kinds: [simulations]
compare: [val/loss, test/coverage, test/width_to_prior]
trainer:
  max_epochs: 60
  gradient_clip_val: 1.0
model:
  _target_: qpt_ml.models.posterior.Posterior
  network: # an encoder of your own: model/network=NAME, or model.network=module.Class
    _partial_: true
  width: 128 # of the default encoder
  depth: 3
  components: 8 # of the mixture under the flow; more for more modes
  layers: 1 # of the flow; a checkpoint brings its own
  learning_rate: 4.0e-3
