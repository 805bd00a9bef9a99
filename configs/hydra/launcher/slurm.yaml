# With -m: one Slurm job for each run. Needs the extra qpt-ml[slurm].
defaults:
  - submitit_slurm

timeout_min: 240
max_num_timeout: 3 # requeues at that limit; each goes on from the last epoch
cpus_per_task: 4
mem_gb: 16
nodes: ${trainer.num_nodes}
tasks_per_node: ${trainer.devices}
