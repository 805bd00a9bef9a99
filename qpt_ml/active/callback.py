"""The active-learning loop, as a Lightning callback."""

import warnings
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from ..errors import InputError, check_choice, check_flag, check_integer, check_number
from ..importing import import_callable
from ..seeding import generator
from .acquisition import ACQUISITIONS, SCORED_ONCE, Acquisition, Context

_NEW_ENOUGH = 0.01
_TIE = 1e-5  # scores this close, relative to the largest, differ only by rounding


class ActiveLearning(Callback):
    """Between rounds of training, picks states from a `PoolDataModule` and has them labelled.

    The whole loop is one ``trainer.fit``, which this callback ends; give the trainer
    ``max_epochs=-1``. With several ranks, rank 0 picks and asks, and sends the others the labels.

    Args:
        strategy: ``qbc``, ``emcm``, ``gs``, ``random`` or ``distinct``; or a function of a
            `Context` and candidate states that returns their scores, or its import path.
        budget: the most labels to ask for, validation labels included.
        per_round: labels asked for in each round.
        initial: random training labels to start with.
        epochs: of training in each round.
        phase_invariant: whether distances ignore each state's phase.
        tolerance, patience: stop once ``patience`` new states in a row were predicted to within
            this squared distance before their labels were seen. None never stops early.

    Attributes:
        satisfied: whether that rule has been met.
    """

    effort_metric = "queries"

    def __init__(
        self,
        strategy: str | Acquisition = "qbc",
        *,
        budget: int = 24,
        per_round: int = 1,
        initial: int = 1,
        epochs: int = 1,
        phase_invariant: bool = False,
        tolerance: float = 1e-4,
        patience: int | None = 2,
        seed: int = 0,
    ) -> None:
        if isinstance(strategy, str) and "." not in strategy:
            strategy = ACQUISITIONS[check_choice("active.strategy", strategy, ACQUISITIONS)]
        self.acquisition = import_callable("active.strategy", strategy)
        self.budget = check_integer("active.budget", budget)
        self.per_round = check_integer("active.per_round", per_round)
        self.initial = check_integer("active.initial", initial, high=self.budget)
        self.epochs = check_integer("active.epochs", epochs)
        self.phase_invariant = check_flag("active.phase_invariant", phase_invariant)
        self.tolerance = check_number("active.tolerance", tolerance, 0, 4)
        self.patience = None if patience is None else check_integer("active.patience", patience)
        self.seed = check_integer("seed", seed, low=0)
        self._streak = self._trained_on = 0

    @property
    def satisfied(self) -> bool:
        """Whether the stopping rule is met."""
        return self.patience is not None and self._streak >= self.patience

    def _data(self, trainer: Trainer) -> Any:
        data = getattr(trainer, "datamodule", None)
        if not hasattr(data, "labeller"):
            raise InputError("active: needs a pool. Use data=pool, or fit with a PoolDataModule.")
        return data

    def _is_over(self, data: Any) -> bool:
        spent = len(data.labels) >= min(self.budget, len(data.pool))
        return (self.satisfied or spent) and self._trained_on == len(data.labels)

    def _context(self, data: Any, model: LightningModule, taken: list[int]) -> Context:
        parts = (*data.training_pairs(), data.pool.states(taken))
        inputs, outputs, states = (part.to(model.device) for part in parts)
        return Context(model, inputs, outputs, states, self.phase_invariant)

    def _scores(self, data: Any, model: LightningModule, taken: list[int]) -> Tensor:
        if not data.labels:
            return torch.zeros(len(data.pool), dtype=torch.float64)
        context = self._context(data, model, taken)
        parts = [self.acquisition(context, chunk.to(model.device)) for chunk in data.pool.chunks()]
        scores = torch.cat([torch.as_tensor(part).detach().cpu().reshape(-1) for part in parts])
        if len(scores) != len(data.pool) or scores.is_complex() or not scores.isfinite().all():
            raise InputError("active.strategy: must return one finite real score for each state.")
        return (scores.double() / (_TIE * scores.double().abs().max() + 1e-300)).round()

    def _pick(self, data: Any, model: LightningModule, count: int) -> list[int]:
        """Labels that an interrupted run paid for come first."""
        picks = [index for index in data.labeller.known if index not in data.labels][:count]
        order = torch.from_numpy(generator(self.seed, "ties").permutation(len(data.pool)))
        scores = None
        while len(picks) < count:
            taken = [*data.labels, *picks]
            if scores is None or self.acquisition not in SCORED_ONCE:
                scores = self._scores(data, model, taken)
            scores[taken] = -torch.inf
            picks.append(int(order[scores[order].argmax()]))
        return picks

    def _judge(self, data: Any, model: LightningModule, labels: dict[int, Tensor]) -> None:
        """Update the streak.

        Any linear model that fits the labels predicts their span, so only the rest of a state
        tests it, unless they span everything.
        """
        taken = list(data.labels)
        phase = self._context(data, model, taken).model_phase
        for index, output in labels.items():
            state = data.pool.states([index])
            _, sizes, rows = torch.linalg.svd(data.pool.states(taken), full_matrices=False)
            span = rows[sizes > 1e-8]
            new = 1 if len(span) == len(output) else 1 - float((state @ span.mH).norm()) ** 2
            if new > _NEW_ENOUGH:
                miss = ((model(state.to(model.device)) * phase).cpu() - output).norm() ** 2
                self._streak = self._streak + 1 if miss <= self.tolerance * new else 0
            taken.append(index)

    def _query(self, trainer: Trainer, model: LightningModule, count: int) -> None:
        data, labels, failure = self._data(trainer), {}, None
        count = min(count, min(self.budget, len(data.pool)) - len(data.labels))
        if trainer.is_global_zero:
            try:
                with torch.no_grad():
                    labels = {k: data.labeller.label(k) for k in self._pick(data, model, count)}
                    if data.labels:
                        self._judge(data, model, labels)
            except InputError as error:
                failure = error
        shared = trainer.strategy.broadcast((labels, self._streak, failure and str(failure)))
        labels, self._streak, message = shared
        if message:
            raise failure or InputError(message)
        data.labels.update(labels)

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Label the validation states and the first training states, all at random."""
        data = self._data(trainer)
        if data.n_val + self.initial > min(self.budget, len(data.pool)):
            raise InputError(
                f"active.budget: {self.budget} labels from a pool of {len(data.pool):,} cannot "
                f"cover {data.n_val} for validation and {self.initial} to start with."
            )
        if not data.labels:
            self._query(trainer, pl_module, data.n_val + self.initial)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """A resumed run that was over has nothing left to do."""
        trainer.should_stop |= self._is_over(self._data(trainer))

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """At the end of a round: evaluate, select, query and add, or stop."""
        data, epoch = self._data(trainer), trainer.current_epoch + 1
        pl_module.log("queries", float(len(data.labels)), sync_dist=True)
        if epoch % self.epochs == 0:
            self._trained_on = len(data.labels)
        if trainer.should_stop or self._is_over(data):
            trainer.should_stop = True
        elif epoch == trainer.max_epochs:  # a label asked for now would never be trained on
            warnings.warn(
                f"max_epochs ended active learning after {len(data.labels)} of {self.budget} "
                "labels. Use max_epochs=-1.",
                stacklevel=1,
            )
        elif epoch % self.epochs == 0:
            self._query(trainer, pl_module, self.per_round)

    def state_dict(self) -> dict[str, Any]:
        """For the checkpoint."""
        return {"streak": self._streak, "trained_on": self._trained_on}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """From the checkpoint."""
        self._streak, self._trained_on = state_dict["streak"], state_dict["trained_on"]
