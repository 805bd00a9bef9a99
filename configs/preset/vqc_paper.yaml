model:
  entangler: cnot
  warm_start: false
trainer:
  max_epochs: 1
