_target_: qpt_ml.models.regression_mlp.RegressionMLP
width: 128
depth: 3
activation: silu
