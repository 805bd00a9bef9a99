# @package _global_
defaults:
  - /preset/search@_global_
  - _self_
  - override /data: entangled

data_kinds: [entangled]
model:
  _target_: qpt_ml.models.veapt.VEAPT
  ancillas: null # 0 to n; null is n
  inputs: complete # or paper, which leaves phases open with fewer than n ancillas
  ricochet: false # apply the transposed circuit to the ancillas
  mitigate: false # first align the preparation on the identity
