# @package _global_
defaults:
  - /preset/search@_global_
  - _self_
  - override /data: pairs

data_kinds: [pairs, counts, pool, device]
model:
  _target_: qpt_ml.models.vqc.VQC
