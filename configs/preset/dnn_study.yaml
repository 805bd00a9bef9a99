data:
  inputs: paper
  shots: 10000
study:
  columns:
    network: test/infidelity
    family-aware fit: test/family_fit_infidelity
    MLE: test/mle_infidelity
    LRE: test/lre_infidelity
