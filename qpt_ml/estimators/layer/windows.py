"""The part of a layer that lies around one or two qubits, as arrays for the compiled kernels.

A Pauli string in a window is one integer, with two bits for each place: 0, 1, 2, 3 for I, X, Y, Z.
The product of two strings is then, but for its phase, their exclusive or.
"""

from typing import NamedTuple

import numpy as np

from ...channels.layers import Layer, Qubits
from ...errors import InputError
from .parameters import DAMPING, HAMILTONIAN, Parameters

NOWHERE = 31
"""The place of every qubit outside the window. Its letter is always I."""
_STEPS = 4
"""A window holds the gates up to so many edges away, as far as `NOWHERE` places allow."""


class Window(NamedTuple):
    """Gates, and the terms of L that touch them. Its first places are the qubits that are read.

    Attributes:
        qubits: the qubit at each place.
        gate_places: shape (gates, 2). A gate on one qubit has `NOWHERE` first.
        gate_images, gate_signs: shape (gates, 16); see `CliffordGate`.
        parameters, kinds, values: shape (terms,), with the largest values first.
        places, letters: shape (terms, 2).
        leaves: shape (terms,), whether a Hamiltonian term leads out of the window, and is left out.
        n_present: the number of values that are not 0.
    """

    qubits: np.ndarray
    gate_places: np.ndarray
    gate_images: np.ndarray
    gate_signs: np.ndarray
    parameters: np.ndarray
    kinds: np.ndarray
    values: np.ndarray
    places: np.ndarray
    letters: np.ndarray
    leaves: np.ndarray
    n_present: int


def check_density(layer: Layer) -> None:
    """Refuse a graph in which a window cannot hold even an edge's next neighbours."""
    for edge in layer.edges:
        if (size := len(layer.qubits_near(edge, 1))) > NOWHERE:
            raise InputError(
                f"edges: the gates at and beside the edge {edge} hold {size} qubits, above the "
                f"limit of {NOWHERE}. Keep only the edges of qubits that are coupled."
            )


def window_around(parameters: Parameters, values: np.ndarray, read: Qubits) -> Window:
    """The window of the qubits ``read``, at these values of the parameters."""
    nearest = parameters.layer.gates_near(read, _STEPS)
    fits = np.cumsum([len(gate.qubits) for gate in nearest]) <= NOWHERE
    gates = nearest[: fits.sum()]
    qubits = list(dict.fromkeys([*read, *(qubit for gate in gates for qubit in gate.qubits)]))
    place_of = np.full(parameters.layer.n_qubits, NOWHERE)
    place_of[qubits] = np.arange(len(qubits))

    gate_places = np.full((len(gates), 2), NOWHERE)
    images, signs = np.zeros((2, len(gates), 16), dtype=np.int64)
    for k, gate in enumerate(gates):
        gate_places[k, -len(gate.qubits) :] = place_of[list(gate.qubits)]
        images[k, : len(gate.images)], signs[k, : len(gate.signs)] = gate.images, gate.signs

    terms = parameters.touching(qubits)
    terms = terms[parameters.kinds[terms] <= DAMPING]
    terms = terms[np.argsort(-np.abs(values[terms]), kind="stable")]
    kinds, places = parameters.kinds[terms], place_of[parameters.qubits[terms]]
    return Window(
        qubits=np.array(qubits),
        gate_places=gate_places,
        gate_images=images,
        gate_signs=signs,
        parameters=terms,
        kinds=kinds,
        values=values[terms],
        places=places,
        letters=parameters.letters[terms],
        leaves=(kinds == HAMILTONIAN) & (places == NOWHERE).any(1),
        n_present=int(np.count_nonzero(values[terms])),
    )
