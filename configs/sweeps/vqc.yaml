# wandb sweep configs/sweeps/vqc.yaml, and then wandb agent with the ID that it prints.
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
  - process=random_circuit
  - trainer.max_epochs=1
  - logger=wandb
  - ${args_no_hyphens}
parameters:
  model.depth:
    values: [2, 4, 6, 8]
  model.entangler:
    values: [cnot, zz, canonical]
  model.pattern:
    values: [brickwork, ladder]
