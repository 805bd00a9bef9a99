# @package _global_
defaults:
  - /preset/active@_global_
  - _self_
  - override /data: pool

active:
  strategy: gs
