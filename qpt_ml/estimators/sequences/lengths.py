"""Which numbers of repeats can separate a gate from its apparatus, and which do it best."""

import math
from collections.abc import Iterable

from ...errors import InputError, listing

_LONGEST_SUGGESTED = 8192


def suggest_lengths(infidelity: float) -> list[int]:
    """0, 1 and the powers of two up to about 1 / (2 · infidelity), where the signal has faded.

    >>> suggest_lengths(0.01)
    [0, 1, 2, 4, 8, 16, 32]
    """
    longest = min(max(0.5 / max(infidelity, 1e-9), 2), _LONGEST_SUGGESTED)
    return [0, *(2**k for k in range(int(math.log2(longest)) + 1))]


def suggest_first_lengths(plain_infidelity: float) -> list[int]:
    """The same from plain tomography, whose error is mostly that of the apparatus.

    The gate is taken to have an eighth of it. So rough a guess warrants no more than 256 repeats.

    >>> suggest_first_lengths(0.11)
    [0, 1, 2, 4, 8, 16, 32]
    """
    return [length for length in suggest_lengths(plain_infidelity / 8) if length <= 256]


def check_lengths(repeats: Iterable[int]) -> None:
    """Refuse repeats from which no amount of shots could tell the gate."""
    lengths = sorted({int(length) for length in repeats})
    if len(lengths) == 1:
        missing = listing([n for n in (0, 1) if n != lengths[0]], "and")
        raise InputError(
            f"repeats: every setting has {lengths[0]}, so the gate cannot be separated from the "
            f"apparatus. Add the same settings with repeats {missing}."
        )
    if (common := math.gcd(*lengths)) > 1:
        raise InputError(
            f"repeats: all are multiples of {common}, so the counts show {common} gates in a row, "
            "and many different gates have that same power. Add the same settings with repeats 1, "
            f"or divide the column by {common} to study the {common} gates as one."
        )
