seed: 0
resume: false
overwrite: false
evaluate: null
verbose: false
plots: false
study: null
output_dir: active
process:
  _target_: qpt_ml.datamodules.processes.gate
  name: cnot
  n_qubits: 1
data:
  _target_: qpt_ml.datamodules.pool.PoolDataModule
  process:
    _target_: qpt_ml.datamodules.processes.gate
    name: cnot
    n_qubits: 1
  oracle: null
  n_qubits: null
  pool: product
  max_size: 16384
  n_val: 0
  folder: active/labels
  seed: 0
trainer:
  _target_: lightning.Trainer
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  default_root_dir: active
  num_sanity_val_steps: 0
  use_distributed_sampler: false
  enable_checkpointing: false
  enable_progress_bar: false
  enable_model_summary: false
  max_epochs: -1
logger:
  _target_: lightning.pytorch.loggers.CSVLogger
  save_dir: active
  name: logs
monitor: null
report: qpt_ml.training.circuit_report.report
compare:
- val/error
- test/similarity
- test/process_fidelity
- depth
- queries
- converged
model:
  depth: null
  max_depth: 32
  entangler: canonical
  pattern: brickwork
  phase: true
  engine: auto
  precision: single
  trials: 6
  warm_start: true
  optimizer: null
  iterations: null
  tolerance: null
  shots: null
  seed: 0
  _target_: qpt_ml.models.vqc.VQC
data_kinds:
- pairs
- counts
- pool
active:
  _target_: qpt_ml.active.callback.ActiveLearning
  budget: 2
  per_round: 1
  initial: 1
  epochs: 1
  phase_invariant: false
  tolerance: 0.0001
  patience: 2
  seed: 0
  strategy: gs
