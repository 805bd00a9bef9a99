monitor: val/infidelity
report: null # module.function, to replace the model's own report
data_kinds: [frequencies]
compare: [val/infidelity, test/infidelity, test/mle_infidelity, test/ratio_to_mle]
trainer:
  max_epochs: 30
