"""Estimating a fidelity, or any sum of Pauli observables, from few shots."""
