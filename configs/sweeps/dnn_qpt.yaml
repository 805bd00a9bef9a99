# wandb sweep configs/sweeps/dnn_qpt.yaml, and then wandb agent with the ID that it prints.
project: qpt-ml
program: train.py
method: bayes
run_cap: 40
metric:
  name: val/infidelity
  goal: minimize
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - model=dnn_qpt
  - logger=wandb
  - ${args_no_hyphens}
parameters:
  model.learning_rate:
    distribution: log_uniform_values
    min: 0.001
    max: 0.03
  model.loss:
    values: [alpha_mse, infidelity]
  model.network.width:
    values: [64, 128, 256]
  model.network.depth:
    values: [2, 3, 4]
