_target_: lightning.Trainer
accelerator: cpu
devices: 1
num_nodes: 1
strategy: auto
max_epochs: 30 # each built-in model sets its own
default_root_dir: ${output_dir}
num_sanity_val_steps: 0
use_distributed_sampler: false # the DataModules share out their own batches
enable_checkpointing: false # the run brings its own checkpoints and progress lines
enable_progress_bar: false
enable_model_summary: false
