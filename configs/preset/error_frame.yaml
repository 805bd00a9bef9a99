recipe: ${recipes.${oc.select:recipes.frame_by_qubits.${oc.select:data.n_qubits,1},frame_1}}
