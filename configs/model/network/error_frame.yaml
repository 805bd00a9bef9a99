defaults:
  - /preset/recipes@_global_
  - /preset/error_frame@_global_
  - _self_

_target_: qpt_ml.models.error_frame.ErrorFrame
width: 32
depth: 2
activation: silu
