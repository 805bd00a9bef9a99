monitor: val/infidelity
report: qpt_ml.training.dnn_report.report
trainer:
  max_epochs: 30
