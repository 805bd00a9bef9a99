_target_: qpt_ml.models.mlp.MLP
width: 256
depth: 5
activation: relu
