_target_: qpt_ml.models.frame_mlp.FrameMLP
width: 128
depth: 3
activation: silu
