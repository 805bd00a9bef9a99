"""One estimator for sequences of operations: the gates and the apparatus are fitted together.

Everything here is written in the Pauli basis, in NumPy. A state is the vector r_P = Tr[P ρ], an
effect is e_P = Tr[P E] / d, a gate is its transfer matrix, and a probability is e · G ⋯ G r.
With d = 2ⁿ outcomes, these vectors have D = d² entries.
"""
