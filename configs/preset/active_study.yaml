model:
  entangler: cnot
  iterations: 150
study:
  report: qpt_ml.training.active_report.compare
  repeats: 10
  grid:
    active: [qbc, emcm, gs, random, distinct]
