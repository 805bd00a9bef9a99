# frame_mlp, error_frame or regression_mlp, whichever wins on these data; preset/recipes.yaml has the rule.
defaults:
  - /preset/recipes@_global_
  - _self_

_target_: ${recipe.network}
width: ${recipe.width}
depth: ${recipe.depth}
activation: silu
