defaults:
  - /preset/any_design@_global_
  - _self_

_target_: qpt_ml.models.attention.SettingAttention
width: 48
depth: 2
heads: 4
