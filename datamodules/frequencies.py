"""Simulated measurements of random channels."""

from collections.abc import Iterator
from typing import Any

import torch
from lightning import LightningDataModule
from numpy.random import Generator
from torch import Tensor

from qpt_ml.channels.families import FAMILIES
from qpt_ml.channels.representations import choi_root, kraus_to_choi
from qpt_ml.errors import InputError, check_choice, check_integer, check_memory, check_number
from qpt_ml.measurement.born import born_map, sample_counts
from qpt_ml.measurement.design import Design
from qpt_ml.measurement.states import input_states
from qpt_ml.seeding import generator

MAX_QUBITS = 3
MAX_SHOTS = 2**24  # counts are stored in single precision, which is exact up to here
_CHUNK_ENTRIES = 2**18


class _Epoch:
    """One pass over the training channels. Each rank takes its share of every global batch."""

    def __init__(self, data: "FrequencyDataModule") -> None:
        self.data = data

    def __len__(self) -> int:
        return max(1, self.data.sizes["train"] // self.data.batch_size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        data, trainer = self.data, self.data.trainer
        epoch = trainer.current_epoch if trainer else 0
        rank, n_ranks = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        if data.batch_size % n_ranks:
            raise InputError(f"data.batch_size: make it a multiple of the {n_ranks} ranks.")
        draw = epoch // data.redraw_every if data.redraw_every else 0
        counts, roots = data.examples("train", draw=draw)
        order = torch.from_numpy(generator(data.seed, "order", epoch).permutation(len(counts)))
        for rows in order.split(data.batch_size)[: len(self)]:
            mine = rows[rank::n_ranks]
            yield counts.index_select(0, mine), roots.index_select(0, mine)


class FrequencyDataModule(LightningDataModule):
    """Counts of cube measurements, paired with the square root of the true Choi matrix.

    Training, validation and test channels come from separate random streams, so the test set
    depends only on the seed, the family, the design and its own size.

    Args:
        n_qubits: from 1 to 3.
        family: the kind of random channel, such as ``noisy_gate``, ``unitary`` or ``pauli``.
        inputs: the name of a set of one-qubit states, or their Bloch vectors.
        shots: per setting.
        n_train, n_val, n_test: the channels in each split.
        batch_size: over all ranks together.
        redraw_every: epochs between fresh draws of the training shot noise; None never redraws.
        train_missing: each training example lacks a share of its settings, uniform up to this.
        train_shots_ratio: training shots are log-uniform within this factor of ``shots``.
        seed: of the channels, the shots and the order of the batches.
        test_seed: the seed of the test set, if that should not follow ``seed``.

    Example:
        >>> from qpt_ml import FrequencyDataModule
        >>> counts, roots = FrequencyDataModule(n_qubits=1, n_test=5).examples("test")
        >>> counts.shape, roots.shape  # (channels, settings, d) and (channels, d², d²)
        (torch.Size([5, 12, 2]), torch.Size([5, 4, 4]))
    """

    def __init__(
        self,
        *,
        n_qubits: int = 1,
        family: str = "noisy_gate",
        inputs: Any = "standard",
        shots: int = 1000,
        n_train: int = 100_000,
        n_val: int = 2500,
        n_test: int = 2500,
        batch_size: int = 256,
        redraw_every: int | None = 10,
        train_missing: float = 0.0,
        train_shots_ratio: float = 1.0,
        seed: int = 0,
        test_seed: int | None = None,
    ) -> None:
        super().__init__()
        self.n_qubits = check_integer("data.n_qubits", n_qubits, high=MAX_QUBITS)
        self.family = check_choice("data.family", family, FAMILIES)
        self.shots = check_integer("data.shots", shots, high=MAX_SHOTS)
        self.sizes = {
            split: check_integer(f"data.n_{split}", size, low=2)
            for split, size in (("train", n_train), ("val", n_val), ("test", n_test))
        }
        self.batch_size = min(check_integer("data.batch_size", batch_size), self.sizes["train"])
        self.redraw_every = redraw_every and check_integer("data.redraw_every", redraw_every)
        self.seed = check_integer("seed", seed, low=0)
        self.missing = check_number("data.train_missing", train_missing, 0, 0.9)
        self.shots_ratio = check_number("data.train_shots_ratio", train_shots_ratio, 1, 1e4)
        test_seed = seed if test_seed is None else check_integer("data.test_seed", test_seed, 0)
        self._seeds = {"train": self.seed, "val": self.seed, "test": test_seed}
        states = input_states(inputs, "data.inputs")
        self._entries = (6 * len(states)) ** self.n_qubits
        check_memory(
            f"data: {sum(self.sizes.values()):,} channels with {self._entries:,} outcomes each",
            (sum(self.sizes.values()) + 4 * self.sizes["test"])
            * (12 * self._entries + 8 * 16**self.n_qubits),
            "Lower data.n_train, data.n_test or data.n_qubits.",
        )
        self.design = Design.full(self.n_qubits, states)
        self.born = born_map(self.design)
        self._channels: dict[str, tuple[Tensor, Tensor]] = {}
        self._counts: dict[str, tuple[int, Tensor]] = {}

    def model_arguments(self) -> dict[str, Any]:
        """What a model must know about these data."""
        return {
            "n_qubits": self.n_qubits,
            "inputs": self.design.states,
            "shots": self.shots,
            "shots_ratio": self.shots_ratio,
            "family": self.family,
        }

    def _generate(self, split: str) -> tuple[Tensor, Tensor]:
        """Outcome probabilities and roots. Scoring needs double precision; training does not."""
        size, d = self.sizes[split], self.design.n_outcomes
        probabilities = torch.empty(size, self.design.n_settings, d)
        dtype = torch.complex64 if split == "train" else torch.complex128
        roots = torch.empty(size, d * d, d * d, dtype=dtype)
        rng, step = generator(self._seeds[split], "channels", split), self._chunk_size()
        for part, root in zip(probabilities.split(step), roots.split(step), strict=True):
            choi = kraus_to_choi(FAMILIES[self.family](self.n_qubits, len(part), rng))
            root.copy_(choi_root(choi))
            part.copy_(self.born(choi))
        return probabilities, roots

    def _chunk_size(self) -> int:
        return max(1, _CHUNK_ENTRIES // self._entries)

    def _shots(self, split: str, size: int, rng: Generator) -> int | Tensor:
        if split != "train" or (self.shots_ratio == 1 and not self.missing):
            return self.shots
        shots = (self.shots * self.shots_ratio ** rng.uniform(-1, 1, (size, 1))).clip(1, MAX_SHOTS)
        kept = rng.random((size, self.design.n_settings)) >= rng.uniform(0, self.missing, (size, 1))
        return torch.from_numpy(shots.round() * kept)

    def examples(
        self, split: str, limit: int | None = None, draw: int = 0
    ) -> tuple[Tensor, Tensor]:
        """The first ``limit`` counts and roots of ``train``, ``val`` or ``test``."""
        if split not in self._channels:
            self._channels[split] = self._generate(split)
        probabilities, roots = self._channels[split]
        if split not in self._counts or self._counts[split][0] != draw:
            rng, step = generator(self._seeds[split], "shots", split, draw), self._chunk_size()
            counts = torch.empty_like(probabilities)
            for part, source in zip(counts.split(step), probabilities.split(step), strict=True):
                part.copy_(sample_counts(source, self._shots(split, len(part), rng), rng))
            self._counts[split] = draw, counts
        return self._counts[split][1][:limit], roots[:limit]

    def _in_order(self, split: str) -> Any:
        """Every rank scores the whole set, so the mean is exact whatever their number."""
        counts, roots = self.examples(split)
        batches = list(zip(counts.split(1024), roots.split(1024), strict=True))
        return torch.utils.data.DataLoader(batches, batch_size=None)  # type: ignore[arg-type]

    def train_dataloader(self) -> Any:
        """Shuffled batches; what does not fill the last one waits for another epoch."""
        return _Epoch(self)

    def val_dataloader(self) -> Any:
        """The validation channels, with fixed shot noise."""
        return self._in_order("val")

    def test_dataloader(self) -> Any:
        """The test channels, with fixed shot noise."""
        return self._in_order("test")
