# wandb sweep configs/sweeps/active.yaml, and then wandb agent with the ID that it prints.
project: qpt-ml
program: train.py
method: grid
run_cap: 40
metric:
  name: val/error
  goal: minimize
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=vqc
  - active=qbc
  - data.n_val=3
  - active.budget=9
  - logger=wandb
  - ${args_no_hyphens}
parameters:
  active.strategy: # a parameter named active would hide that block of the logged config
    values: [qbc, emcm, gs, random]
  active.per_round:
    values: [1, 2]
  data.pool:
    values: [product, paper]
