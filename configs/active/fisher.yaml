# @package _global_
defaults:
  - /preset/active@_global_
  - _self_
  - override /data: device

active:
  strategy: fisher
