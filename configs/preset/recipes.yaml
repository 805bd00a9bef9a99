# A network with the defaults that suit it. Options on the command line still replace these.
recipe: ${recipes.${oc.select:recipes.by_factor.${model.factor},${recipes.for_these_data}}}
recipes:
  for_these_data: ${oc.select:for_data.recipe,${recipes.for_these_lengths}}
  # The networks that work in the gate's frame take no repeats.
  for_these_lengths: ${oc.select:recipes.by_first_length.${oc.select:data.repeats.0,none},regression}
  by_first_length:
    none: ${recipes.for_this_family}
  for_this_family: ${oc.select:recipes.by_qubits.${oc.select:data.n_qubits,1},regression}
  by_factor: { triangular: regression }
  by_qubits:
    "1": ${oc.select:recipes.on_one_qubit.${oc.select:data.family,unknown},regression}
    "2": ${oc.select:recipes.by_family.${oc.select:data.family,unknown},frame_2}
    "3": frame_3
  on_one_qubit: { noisy_gate: frame_mlp }
  frame_by_qubits: { "2": frame_2, "3": frame_3 }
  # These have no gate, and so few parameters that a regression is all but exact.
  by_family:
    pauli: regression
    dephasing: regression
    depolarizing: regression
    amplitude_damping: regression
  regression:
    network: qpt_ml.models.regression_mlp.RegressionMLP
    width: 128
    depth: 3
  frame_mlp:
    network: qpt_ml.models.frame_mlp.FrameMLP
    width: 128
    depth: 3
    redraw_every: 1
  frame_1: &frame
    network: qpt_ml.models.error_frame.ErrorFrame
    width: 32
    depth: 2
    loss: infidelity
    max_epochs: 5
    redraw_every: 1
    cache_mb: 64
  frame_2:
    <<: *frame
    n_train: 50000
    n_val: 1000
    batch_size: 64
  frame_3:
    <<: *frame
    n_train: 8000
    n_val: 200
    n_test: 400
    batch_size: 16
  unlabelled:
    <<: *frame
    max_epochs: 30
