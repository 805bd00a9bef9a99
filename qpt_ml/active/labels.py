"""Asking an oracle for labels, and keeping each one from the moment it arrives."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..channels.arrays import as_complex
from ..errors import InputError
from ..io.files import PathLike, read_array, write_array
from .pool import Pool

Oracle = Callable[[np.ndarray], Any]
"""Takes an input state of shape (d,) and returns the process's output for it."""

_NORM_TOLERANCE = 1e-2


class Labeller:
    """An oracle that is never asked the same thing twice, even across runs.

    Label number k, of the pool's state i, is the file ``k_i.npy`` with the rows input and output.
    With no ``folder``, labels last only as long as this object.
    """

    def __init__(self, oracle: Oracle, pool: Pool, folder: PathLike | None) -> None:
        self.oracle, self.pool = oracle, pool
        self.folder = None if folder is None else Path(folder)
        self._known: dict[int, Tensor] | None = None

    def _read(self, path: Path) -> tuple[int, Tensor]:
        index, size = int(path.stem.split("_")[1]), self.pool.states([0]).shape[1]
        pair = as_complex(read_array(path, 2**13), str(path))
        fits = index < len(self.pool) and pair.shape == (2, size)
        if not fits or not torch.allclose(pair[0], self.pool.states([index])[0]):
            raise InputError(
                f"{path}: is a label from another pool. Use the same data options and seed as "
                "before, or another folder."
            )
        return index, pair[1]

    @property
    def known(self) -> dict[int, Tensor]:
        """The labels so far by pool index, in the order in which they were asked for."""
        if self._known is None:
            found = self.folder.glob("*.npy") if self.folder else ()
            files = sorted(path for path in found if re.fullmatch(r"\d+_\d+", path.stem))
            self._known = dict(map(self._read, files))
        return self._known

    def _ask(self, state: Tensor) -> Tensor:
        place = f"the oracle's answer to query {len(self.known) + 1}"
        try:
            answer = self.oracle(state.numpy().copy())
        except Exception as error:  # the user's code, or their instrument
            raise InputError(f"{place}: it failed with {error!r}.") from error
        output = as_complex(answer, place).detach().cpu().flatten().clone()
        if output.shape != state.shape or abs(output.norm() - 1) > _NORM_TOLERANCE:
            raise InputError(
                f"{place}: has {len(output)} amplitudes and length {output.norm():.4g}, not "
                f"{len(state)} and 1."
            )
        return output

    def label(self, index: int) -> Tensor:
        """The output for the pool's state ``index``."""
        if index not in self.known:
            state = self.pool.states([index])[0]
            try:
                output = self._ask(state)
            except InputError as error:
                where = f"in {self.folder}, and a resumed run" if self.folder else "and a new fit"
                kept = f"The {len(self.known)} labels before it are kept {where} goes on from them."
                raise InputError(f"{error} {kept}") from error
            if self.folder:
                name = f"{len(self.known):06}_{index}.npy"
                write_array(self.folder / name, torch.stack([state, output]))
            self.known[index] = output
        return self.known[index]
