"""Simulated experiments of many sizes, designs and shots, each with its MLE."""

import math
from collections.abc import Iterator
from typing import Any

import torch
from lightning import LightningDataModule
from numpy.random import Generator
from torch import Tensor

from qpt_ml.channels.arrays import kron
from qpt_ml.channels.laboratory import laboratory_gates
from qpt_ml.channels.representations import choi_root, kraus_to_choi
from qpt_ml.errors import InputError, check_integer, check_memory
from qpt_ml.estimators.evidence import Evidence, gather_evidence
from qpt_ml.estimators.likelihood import fit_mle
from qpt_ml.estimators.universal import MAX_QUBITS, SHOTS
from qpt_ml.measurement.born import BornMap, born_map, sample_counts
from qpt_ml.measurement.design import Design
from qpt_ml.measurement.states import INPUT_SETS
from qpt_ml.report.terminal import say
from qpt_ml.seeding import generator

Batch = tuple[Evidence, Tensor]
"""The evidence, and the square root of the true χ in the same basis."""

_GROUP = {1: 64, 2: 32, 3: 4}  # channels that share a design, so that their MLEs run together
_BATCH = {1: 256, 2: 128, 3: 16}
_INPUT_SHARES = {"standard": 0.5, "pauli": 0.3, "sic": 0.13, "paper": 0.07}


def _random_born(n_qubits: int, rng: Generator) -> BornMap:
    """A third of the designs are incomplete, and a fifth have known readout error."""
    states = INPUT_SETS[rng.choice(list(_INPUT_SHARES), p=list(_INPUT_SHARES.values()))]
    least_share = 0.5 * (4 / len(states) / 2 ** (n_qubits - 1) if n_qubits > 1 else 1)
    share = rng.uniform(least_share, 1) if rng.random() < 1 / 3 else 1
    full_size = (3 * len(states)) ** n_qubits
    design = Design.random(n_qubits, states, round(share * full_size), rng)
    flips = torch.from_numpy(rng.uniform(0, 0.05, (n_qubits, 1, 2)))  # of a true 0, and of a true 1
    readout = kron(torch.eye(2) + flips * torch.tensor([[-1, 1], [1, -1]]))
    return born_map(design, readout=readout if rng.random() < 0.2 else None)


def _group(n_qubits: int, rng: Generator) -> list[Tensor]:
    born = _random_born(n_qubits, rng)
    shots = round(math.exp(rng.uniform(math.log(SHOTS[0] / 1.3), math.log(SHOTS[1] * 1.3))))
    truth = kraus_to_choi(laboratory_gates(n_qubits, _GROUP[n_qubits], rng))
    counts = sample_counts(born(truth), shots, rng)
    mle = fit_mle(born, counts, precision=1e-3, max_iterations=400).choi
    evidence, basis = gather_evidence(born, counts, mle)
    root = basis.mH @ choi_root(truth) @ basis / 2 ** (n_qubits / 2)
    return [*evidence, root.to(torch.complex64)]


class ExperimentsDataModule(LightningDataModule):
    """The data of ``model=universal``. A batch has one number of qubits.

    Args:
        n_train, n_val, n_test: experiments on 1, 2 and 3 qubits.
    """

    def __init__(
        self,
        *,
        n_train: list[int],
        n_val: list[int],
        n_test: list[int],
        seed: int = 0,
        verbose: bool = False,
    ) -> None:
        super().__init__()
        self.sizes, self.seed, self.verbose = {}, seed, verbose
        for split, sizes in (("train", n_train), ("val", n_val), ("test", n_test)):
            if not isinstance(sizes, list) or not 1 <= len(sizes) <= MAX_QUBITS:
                raise InputError(
                    f"data.n_{split}: give a size for each of 1 to {MAX_QUBITS} qubits."
                )
            self.sizes[split] = [check_integer(f"data.n_{split}", size) for size in sizes]
        entries = sum(
            x * 16 ** (k + 1) for sizes in self.sizes.values() for k, x in enumerate(sizes)
        )
        check_memory("data", 64 * entries, "Lower data.n_train.")
        self._made: dict[str, list[list[Tensor]]] = {}

    def model_arguments(self) -> dict[str, Any]:
        """The model suits any of these data."""
        return {}

    def _tensors(self, split: str) -> list[list[Tensor]]:
        if split not in self._made:
            self._made[split] = []
            for n, size in enumerate(self.sizes[split], start=1):
                if self.verbose and (self.trainer is None or self.trainer.is_global_zero):
                    say(f"Simulating and fitting {size:,} {n}-qubit experiments for {split}")
                rng = generator(self.seed, "experiments", split, n)
                groups = [_group(n, rng) for _ in range(-(-size // _GROUP[n]))]
                self._made[split].append([torch.cat(x)[:size] for x in zip(*groups, strict=True)])
        return self._made[split]

    def examples(self, split: str) -> list[Batch]:
        """A split, as one batch for each number of qubits."""
        return [(Evidence(*parts[:-1]), parts[-1]) for parts in self._tensors(split)]

    def train_dataloader(self) -> Any:
        """Shuffled batches of all sizes."""
        return _Epoch(self)

    def val_dataloader(self) -> Any:
        """Every rank scores the whole set."""
        return torch.utils.data.DataLoader(self.examples("val"), batch_size=None)  # type: ignore[arg-type]


class _Epoch:
    """Each rank takes its share of every batch."""

    def __init__(self, data: ExperimentsDataModule) -> None:
        self.data = data

    def __len__(self) -> int:
        return sum(max(1, x // _BATCH[k + 1]) for k, x in enumerate(self.data.sizes["train"]))

    def __iter__(self) -> Iterator[Batch]:
        trainer, sets = self.data.trainer, self.data.examples("train")
        assert trainer is not None
        rng, batches = generator(self.data.seed, "order", trainer.current_epoch), []
        for n, (evidence, roots) in enumerate(sets, start=1):
            order = torch.from_numpy(rng.permutation(len(roots))).split(_BATCH[n])
            batches += [
                (evidence, roots, rows) for rows in order[: max(1, len(roots) // _BATCH[n])]
            ]
        for evidence, roots, rows in (batches[k] for k in rng.permutation(len(batches))):
            mine = rows[trainer.global_rank :: trainer.world_size]
            yield Evidence(*(part[mine] for part in evidence)), roots[mine]
