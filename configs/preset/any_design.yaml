data:
  train_missing: 0.3
  train_shots_ratio: 30
