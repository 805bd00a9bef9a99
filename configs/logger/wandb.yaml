_target_: qpt_ml.training.tracking.wandb_logger
project: qpt-ml
entity: null
name: null
group: null
tags: []
offline: null # null is offline unless there is a login
save_dir: ${output_dir}
