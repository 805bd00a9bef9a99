# @package _global_
defaults:
  - override /process: random_circuit

data:
  _target_: qpt_ml.datamodules.pool.PoolDataModule
  process: ${process}
  oracle: null # module.function, to answer queries in place of the process
  n_qubits: null # needed with process=none
  pool: product # or paper
  max_size: 16384 # a larger pool is sampled
  n_val: 0 # validation labels; they count as queries
  folder: ${output_dir}/labels
  seed: ${seed}
