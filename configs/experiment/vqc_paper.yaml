# @package _global_
# One trial of Xue et al.'s circuit at a fixed depth.
defaults:
  - /preset/vqc_paper@_global_
  - _self_
  - override /model: vqc

model:
  depth: 4
  trials: 1
