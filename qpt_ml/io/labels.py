"""Labels of preparations, bases and outcomes, one per qubit or joined."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..measurement.design import BASES
from ..measurement.states import LABELS, Bloch, check_bloch
from .files import PathLike, read_json
from .tables import clean

States = Mapping[str, Any] | PathLike | None

_SEPARATORS = re.compile(r"[\s,;:/_|<>⟩〉()\[\]'\"⊗]+")
_POLARISATIONS = {"da": "x", "rl": "y", "hv": "z"}


def _bare(label: str) -> str:
    """Lower case, and without the ket's brackets."""
    return label.lower().removeprefix("|").rstrip(">⟩〉").strip()


class Preparations:
    """Turns labels into positions in `states`. A user's definitions override built-in ones."""

    def __init__(self, states: States = None) -> None:
        place = "states" if isinstance(states, Mapping) else str(states)
        given = states if states is None or isinstance(states, Mapping) else read_json(states)
        if states is not None and not isinstance(given, Mapping):
            raise InputError(f'{place}: must map labels to Bloch vectors, as {{"S0": [0, 0, 1]}}.')
        own: dict[str, Bloch] = {}
        for label, vector in (given or {}).items():
            key = _bare(clean(str(label)))
            if key in own or not key:
                raise InputError(f"{place}: '{label}' is empty or repeats a label, ignoring case.")
            own[key] = check_bloch(f"{place}, state '{label}'", vector)
        vectors = LABELS | own
        self.states = tuple(dict.fromkeys(vectors.values()))
        position = {state: k for k, state in enumerate(self.states)}
        self._index = {label: position[vector] for label, vector in vectors.items()}
        self._lengths = sorted({len(label) for label in self._index})

    def _one(self, label: str) -> int:
        if _bare(label) in self._index:
            return self._index[_bare(label)]
        if label.startswith("#"):
            raise InputError(
                f"the preparation is '{label}': a spreadsheet took a label such as +i for a "
                "formula. Write Y+ and Y- instead, or format the column as text."
            )
        raise InputError(
            f"unknown preparation '{label[:40]}'. Use 0, 1, +, -, +i or -i, or define it with "
            "--states."
        )

    def _readings(self, text: str, n_qubits: int) -> set[tuple[int, ...]]:
        """Every way to cut ``text`` into ``n_qubits`` labels."""
        if not text or not n_qubits:
            return set() if text or n_qubits else {()}
        return {
            (self._index[text[:length]], *rest)
            for length in self._lengths
            if length <= len(text) and text[:length] in self._index
            for rest in self._readings(text[length:], n_qubits - 1)
        }

    def parse(self, cells: Sequence[str], n_qubits: int) -> tuple[int, ...]:
        """One cell per qubit, or one cell of joined labels."""
        if len(cells) == n_qubits:
            return tuple(map(self._one, cells))
        joined = cells[0]
        parts = [part for part in _SEPARATORS.split(joined) if part]
        if len(parts) == n_qubits or joined.startswith("#"):
            return tuple(map(self._one, parts))
        readings = self._readings(joined.lower(), n_qubits)
        if len(readings) == 1:
            return readings.pop()
        cause = "can be cut in several ways into" if readings else "is not"
        hint = " A spreadsheet may have dropped a leading 0 or +." if joined.isdigit() else ""
        raise InputError(
            f"the preparation '{joined[:40]}' {cause} {n_qubits} known labels.{hint} "
            "Put spaces between the labels, or give a column per qubit."
        )


def parse_bases(cells: Sequence[str]) -> tuple[int, ...]:
    """One cell per qubit, or one cell of joined letters."""
    letters = [_SEPARATORS.sub("", cell.lower()) for cell in cells]
    letters = [_POLARISATIONS.get(letter, letter) for letter in letters]
    for cell, letter in zip(cells, letters, strict=True):
        if not re.fullmatch("[xyz]+" if len(cells) == 1 else "[xyz]", letter):
            raise InputError(f"unknown measurement basis '{cell[:40]}'. Use X, Y or Z.")
    return tuple(BASES.index(letter) for letter in "".join(letters).upper())


def parse_outcome(cells: Sequence[str], n_qubits: int) -> int:
    """One bit per cell, or one string of bits whose leading zeros a spreadsheet may have cut."""
    parts = [_SEPARATORS.sub("", cell.removesuffix(".0")).removeprefix("0b") for cell in cells]
    longest = n_qubits if len(cells) == 1 else 1
    for cell, bits in zip(cells, parts, strict=True):
        if not re.fullmatch(f"[01]{{1,{longest}}}", bits):
            raise InputError(
                f"'{cell[:40]}' is not an outcome of {n_qubits} qubit{'s' * (n_qubits > 1)}. "
                f"Use bits, from {'0' * longest} to {'1' * longest}."
            )
    return int("".join(parts), 2)
