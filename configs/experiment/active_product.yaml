# @package _global_
defaults:
  - /preset/active_study@_global_
  - _self_
  - override /model: vqc
  - override /active: qbc

data:
  pool: product
study:
  title: Yang, Xu and Xie, Figs. 3 to 6, on the product pool
  cases:
    - process.n_qubits=2 model.depth=3 process.depth=3 active.budget=8
    - process.n_qubits=3 model.depth=5 process.depth=3 active.budget=8
    - process.n_qubits=4 model.depth=7 process.depth=5 active.budget=10
    - process.n_qubits=5 model.depth=8 process.depth=6 active.budget=12
    - process.n_qubits=6 model.depth=8 process.depth=6 active.budget=14
    - process.n_qubits=7 model.depth=8 process.depth=6 active.budget=16
