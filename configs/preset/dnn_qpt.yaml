monitor: val/infidelity
report: qpt_ml.training.dnn_report.report
data_kinds: [frequencies]
compare: [val/infidelity, test/infidelity, test/mle_infidelity, test/ratio_to_mle]
trainer:
  max_epochs: 30
