trainer:
  max_epochs: -1 # the callback ends the run
model:
  trials: 6 # the committee
active:
  _target_: qpt_ml.active.callback.ActiveLearning
  budget: 24 # the most labels, validation labels included
  per_round: 1
  initial: 1 # random labels to start with
  epochs: 1 # rounds of the search after each query
  phase_invariant: false
  tolerance: 1.0e-4 # stop once `patience` new states in a row were predicted this closely
  patience: 2 # null never stops early
  seed: ${seed}
