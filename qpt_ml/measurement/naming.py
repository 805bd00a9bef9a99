"""Names of states, axes and settings, for people to read."""

import math

from .design import Design
from .states import SAME_STATE, Bloch


def vector_name(vector: Bloch) -> str:
    """``Z+`` to ``Y-`` for the Pauli eigenstates, and the components of any other vector."""
    for letter, component in zip("XYZ", vector, strict=True):
        if abs(component) > 1 - SAME_STATE and math.hypot(*vector) - abs(component) < SAME_STATE**2:
            return letter + ("+" if component > 0 else "-")
    return "({:.3g}, {:.3g}, {:.3g})".format(*(round(part, 3) + 0.0 for part in vector))


def input_names(design: Design) -> list[str]:
    """The input of each setting, such as ``Z+ X-``."""
    names = [vector_name(state) for state in design.states]
    return [" ".join(names[k] for k in row) for row in design.preparations.tolist()]


def axis_names(design: Design) -> list[str]:
    """The axes of each setting, such as ``Z X``."""
    names = [vector_name(axis).removesuffix("+") for axis in design.directions]
    return [" ".join(names[k] for k in row) for row in design.bases.tolist()]
