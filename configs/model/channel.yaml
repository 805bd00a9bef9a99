# @package _global_
defaults:
  - _self_
  - override /data: device

data_kinds: [device, counts]
monitor: null # the latest fit has seen the most counts
report: null # module.function, to replace the model's own report
compare: [shots, test/infidelity, test/squared_frobenius, process_fidelity]
model:
  _target_: qpt_ml.models.channel.ChannelModel
  trials: 6 # the committee of qbc, emcm and gs
