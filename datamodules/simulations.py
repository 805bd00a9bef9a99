"""What a posterior learns from: simulated experiments, each with the truth behind it."""

from collections.abc import Iterator, Mapping
from typing import Any

import torch
from lightning import LightningDataModule
from numpy.random import Generator
from torch import Tensor

from qpt_ml.analysis.physical.problem import counts_for, make_problem, typed_priors
from qpt_ml.analysis.posterior.physical import for_sampling
from qpt_ml.errors import InputError, check_integer, check_memory
from qpt_ml.estimators.posterior.error_frame import ErrorFrame
from qpt_ml.estimators.posterior.simulation import simulate_priors
from qpt_ml.estimators.posterior.task import Task
from qpt_ml.io.counts import read_counts
from qpt_ml.measurement.born import born_map, sample_counts
from qpt_ml.measurement.design import Design
from qpt_ml.measurement.states import input_states
from qpt_ml.physics.shipped import as_model
from qpt_ml.seeding import generator

from .frequencies import MAX_SHOTS
from .sources import source_of

MAX_QUBITS = 2

Batch = tuple[Tensor, ...]
"""The true points, the counts, and for whole channels the hints of their `ErrorFrame`."""


def _refuse(given: Mapping[str, Any], reason: str) -> None:
    for name in (name for name, value in given.items() if value is not None and value != {}):
        raise InputError(f"data.{name}: has no effect, since {reason}. Leave it out.")


class _Epoch:
    """It follows from the seed and the epoch alone. Each rank takes its share of every batch."""

    def __init__(self, data: "SimulationDataModule") -> None:
        self.data = data

    def __len__(self) -> int:
        return self.data.sizes["train"] // self.data.batch_size

    def __iter__(self) -> Iterator[Batch]:
        data, trainer = self.data, self.data.trainer
        epoch = trainer.current_epoch if trainer else 0
        rank, n_ranks = (trainer.global_rank, trainer.world_size) if trainer else (0, 1)
        if data.batch_size % n_ranks:
            raise InputError(f"data.batch_size: make it a multiple of the {n_ranks} ranks.")
        examples = data.examples("train", epoch // data.redraw_every if data.redraw_every else 0)
        order = torch.from_numpy(generator(data.seed, "order", epoch).permutation(len(examples[0])))
        for rows in order.split(data.batch_size)[: len(self)]:
            yield tuple(part.index_select(0, rows[rank::n_ranks]) for part in examples)


class SimulationDataModule(LightningDataModule):
    """Draws of a `GateModel`'s priors, or channels of a family, measured in simulation.

    Args:
        physics: the model, as for `fit`. None takes whole channels.
        design: counts, whose settings, columns and shots are simulated. Their outcomes are unused.
        states, target, calibration: as for `read_counts` and `fit`. Give those that `fit` will
            get, since they can change a model's priors.
        priors: in place of the model's: ``LOW:HIGH`` for a range, or a number to fix a parameter.
        family: of whole channels, as for `FrequencyDataModule`; by default ``noisy_gate``.
        n_qubits, inputs, shots: their design, unless ``design`` gives it; by default 1 qubit, the
            standard inputs and 1,000 shots.
        n_train: the simulations of one epoch.
        redraw_every: epochs between fresh sets of them; None keeps the first.
        batch_size: over all ranks together.

    Attributes:
        likelihood: of the model on the design; None for whole channels.
    """

    def __init__(
        self,
        *,
        physics: Any = None,
        design: Any = None,
        states: Any = None,
        target: Any = None,
        calibration: Any = None,
        priors: Mapping[str, Any] | None = None,
        family: Any = None,
        n_qubits: int | None = None,
        inputs: Any = None,
        shots: int | None = None,
        n_train: int = 20_000,
        n_val: int = 1000,
        n_test: int = 500,
        redraw_every: int | None = 4,
        batch_size: int = 256,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.seed = check_integer("seed", seed, low=0)
        self.redraw_every = redraw_every and check_integer("data.redraw_every", redraw_every)
        self.sizes = {
            split: check_integer(f"data.n_{split}", size, 2)
            for split, size in (("train", n_train), ("val", n_val), ("test", n_test))
        }
        if design is not None:
            _refuse({"n_qubits": n_qubits, "inputs": inputs, "shots": shots}, "data.design sets it")
        reading = {} if states is None else {"states": states}
        self.likelihood = None
        if physics is None:
            of_models = {"target": target, "calibration": calibration, "priors": priors}
            _refuse(of_models, "there is no data.physics")
            settings = self._settings(design, reading, n_qubits, inputs, shots)
            self._source = source_of(family or "noisy_gate", None, settings[0], self.seed)
            self.sizes = self._source.sizes(self.sizes)
            self.task = Task(self._source.name, *settings, settings[0].n_outcomes)
        else:
            _refuse({"family": family}, "data.physics makes the channels")
            if design is None:
                raise InputError(
                    "data.design: name a counts file with the settings and shots to train for, as "
                    "in data.design=rabi.csv."
                )
            model = as_model(physics, "data.physics")
            problem = make_problem(
                counts_for(design, model, **reading),
                model,
                target=target,
                priors=typed_priors(priors or {}),
                calibration=calibration,
            )
            self.likelihood = for_sampling(problem).likelihood
            self.task = Task.of(self.likelihood)
        self.batch_size = min(check_integer("data.batch_size", batch_size), self.sizes["train"])
        entries = len(self.task.shots) * self.task.n_outcomes + 4 * self.task.size
        check_memory(
            f"data: {sum(self.sizes.values()):,} simulations of {len(self.task.shots):,} settings",
            (8 if physics else 40) * entries * sum(self.sizes.values()),
            "Lower data.n_train, and raise trainer.max_epochs.",
        )
        self._kept: dict[str, tuple[int, Batch]] = {}
        self.examples("val")  # so that a bad model or sampler fails before the run starts

    @staticmethod
    def _settings(
        source: Any, reading: dict[str, Any], n_qubits: Any, inputs: Any, shots: Any
    ) -> tuple[Design, Tensor]:
        """The design of whole channels, with the shots of each setting."""
        if source is None:
            n = check_integer("data.n_qubits", 1 if n_qubits is None else n_qubits, high=MAX_QUBITS)
            design = Design.full(n, input_states(inputs or "standard", "data.inputs"))
            each = check_integer("data.shots", 1000 if shots is None else shots, high=MAX_SHOTS)
            return design, torch.full((design.n_settings,), each, dtype=torch.float64)
        counts = read_counts(source, max_qubits=MAX_QUBITS, **reading).on_positive_axes().merged()
        if counts.design.has_repeats or counts.intensities:
            raise InputError(
                "data.design: whole channels need counts of shots with no repeats. For repeats, "
                "name a model, as in data.physics=single_qubit."
            )
        return counts.design, counts.values.sum(1)

    def channels(self, split: str, rng: Generator) -> tuple[Tensor, Tensor]:
        """Choi matrices of the family, and their counts."""
        chois = self._source.take(split, range(self.sizes[split]), rng)[0]
        return chois, sample_counts(born_map(self.task.design)(chois), self.task.shots, rng)

    def examples(self, split: str, draw: int = 0) -> Batch:
        """One set of simulations of ``train``, ``val`` or ``test``."""
        if split not in self._kept or self._kept[split][0] != draw:
            self._kept.pop(split, None)
            rng, hints = generator(self.seed, "simulations", split, draw), []
            if self.likelihood is None:
                chois, counts = self.channels(split, rng)
                frame = ErrorFrame(self.task, counts)
                points, hints = frame.points(chois), [frame.hints]
            else:
                points, counts = simulate_priors(self.likelihood, self.sizes[split], rng)
            self._kept[split] = draw, tuple(x.float() for x in (points, counts, *hints))
        return self._kept[split][1]

    def model_arguments(self) -> dict[str, Any]:
        """What a model must know about these data."""
        return {"task": self.task, "typical": self.examples("val")[1].mean(0)}

    def train_dataloader(self) -> Any:
        """Shuffled batches."""
        return _Epoch(self)

    def val_dataloader(self) -> Any:
        """Every rank scores the whole set, so the mean is exact whatever their number."""
        batches = list(zip(*(part.split(1024) for part in self.examples("val")), strict=True))
        return torch.utils.data.DataLoader(batches, batch_size=None)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return f"SimulationDataModule({self.task.source}, {self.task.design})"
