# @package _global_
# The network behind --method neural. docs/neural.md has the two runs that make the shipped one.
defaults:
  - _self_
  - override /data: laboratories

monitor: val/loss
report: null # module.function, to replace the model's own report
data_kinds: [laboratories]
compare: [val/loss, test/ratio_to_mle]
trainer:
  max_epochs: 10
  gradient_clip_val: 1.0
model:
  _target_: qpt_ml.models.noise_prior.NoisePrior
  width: 40
  depth: 3
  loss: null # module.function, to replace the model's own
  learning_rate: 6.0e-3
