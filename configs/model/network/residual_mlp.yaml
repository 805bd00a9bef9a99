_target_: qpt_ml.models.residual_mlp.ResidualMLP
width: 96
depth: 3
