# @package _global_
study:
  title: Zhu et al., Fig. 3. Adaptive against uniform shots for a perfect gate
  compute: qpt_ml.fidelity.studies.gates
  realisations: 2000
  shots: { cnot: 20000, toffoli: 100000 }
