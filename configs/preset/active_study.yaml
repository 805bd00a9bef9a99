model:
  entangler: cnot
  iterations: 150
active:
  patience: null # every run spends its budget, as in the paper
study:
  report: qpt_ml.training.studies.acquisition.compare
  repeats: 10
  grid:
    active: [qbc, emcm, gs, random, distinct]
