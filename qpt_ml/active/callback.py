"""The active-learning loop, as a Lightning callback."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from ..circuits.verdict import LARGEST_INFIDELITY, Verdict
from ..errors import InputError, check_choice, check_flag, check_integer, check_number
from ..importing import import_callable
from ..seeding import generator
from .acquisition import ACQUISITIONS, SCORED_ONCE, Acquisition, Context
from .coverage import coverage_gains, group_size, hidden_infidelity
from .evidence import Predictions, aligned_misses, novelty

_CONFIRMING, _CONFIRMING_MISS = 2, 0.01  # predictions in a row that validation needs, and how close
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
        tolerance, patience: the strategy ends once ``patience`` new states in a row were predicted
            to within this squared distance before their labels were seen. The loop then asks for
            the labels that `verdict` still lacks, and stops. None spends the whole budget.
        seed: breaks ties between states.

    Attributes:
        satisfied: whether that many predictions in a row were that close.

    Example:
        >>> from lightning import Trainer
        >>> from qpt_ml import VQC, ActiveLearning, PoolDataModule
        >>> model, data = VQC(n_qubits=2), PoolDataModule(process="cnot")
        >>> loop = ActiveLearning("gs")
        >>> quiet = dict(logger=False, enable_checkpointing=False, enable_progress_bar=False)
        >>> quiet |= dict(enable_model_summary=False)
        >>> Trainer(max_epochs=-1, callbacks=[loop], accelerator="cpu", **quiet).fit(model, data)
        >>> loop.verdict(model, data).met, len(data.labels) < 10
        (True, True)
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
        self._predictions, self._trained_on = Predictions(), 0
        self._folder_lock = ExitStack()

    @property
    def satisfied(self) -> bool:
        """Whether the stopping rule is met."""
        streak = self._predictions.streak(self.tolerance)
        return self.patience is not None and streak >= self.patience

    @torch.no_grad()
    def verdict(self, model: LightningModule, data: Any) -> Verdict:
        """Whether the labels show that the model has a process fidelity of at least 0.9.

        It must fit labels that span the whole space. Or, on a pool with superpositions, it must
        have predicted two new labels in a row, and fit labels that span every three qubits.
        """
        pool, labelled = data.pool, list(data.labels)
        predicted = model(pool.states(labelled).to(model.device)).cpu()
        misses = aligned_misses(predicted, torch.stack(list(data.labels.values())))
        bound = hidden_infidelity(pool, labelled, float(misses.sum()))
        is_proof = group_size(pool) == pool.n_qubits
        has_predicted = self._predictions.streak(_CONFIRMING_MISS) >= _CONFIRMING
        if bound <= LARGEST_INFIDELITY and (is_proof or has_predicted):
            return Verdict(bound)

        cure = "Raise active.budget and resume: no label is asked for twice."
        if not pool.has_superpositions:
            d = 2**pool.n_qubits
            doubt = (
                "The paper's pool holds only basis states, so a wrong phase on any that has no "
                f"label passes unseen. Use data.pool=product, or label and fit all {d:,}."
            )
            return Verdict(doubt=doubt, final=self._most_labels(data) < d)
        if has_predicted:
            cure = f"The labels predicted so far leave some errors on a few qubits unseen. {cure}"
        return Verdict(doubt=cure)

    def _most_labels(self, data: Any) -> int:
        return min(self.budget, len(data.pool))

    def _data(self, trainer: Trainer) -> Any:
        data = getattr(trainer, "datamodule", None)
        if not hasattr(data, "labeller"):
            raise InputError("active: needs a pool. Use data=pool, or fit with a PoolDataModule.")
        return data

    def _is_over(self, trainer: Trainer, model: LightningModule) -> bool:
        data = self._data(trainer)
        if self._trained_on != len(data.labels):
            return False
        if len(data.labels) >= self._most_labels(data):
            return True
        return trainer.strategy.broadcast(self.satisfied and self.verdict(model, data).ends_search)

    def _context(self, data: Any, model: LightningModule, taken: list[int]) -> Context:
        parts = (*data.training_pairs(), data.pool.states(taken))
        inputs, outputs, states = (part.to(model.device) for part in parts)
        return Context(model, inputs, outputs, states, self.phase_invariant)

    def _acquisition_scores(self, data: Any, model: LightningModule, taken: list[int]) -> Tensor:
        context = self._context(data, model, taken)
        parts = [self.acquisition(context, chunk.to(model.device)) for chunk in data.pool.chunks()]
        scores = torch.cat([torch.as_tensor(part).detach().cpu().reshape(-1) for part in parts])
        if len(scores) != len(data.pool) or scores.is_complex() or not scores.isfinite().all():
            raise InputError("active.strategy: must return one finite real score for each state.")
        return scores.double()

    def _scores(self, data: Any, model: LightningModule, taken: list[int]) -> Tensor:
        """One for each state of the pool, rounded so that near ties are ties."""
        if not data.labels:
            return torch.zeros(len(data.pool), dtype=torch.float64)
        if self.satisfied:
            scores = coverage_gains(data.pool, taken)
        else:
            scores = self._acquisition_scores(data, model, taken)
        return (scores / (_TIE * scores.abs().max() + 1e-300)).round()

    def _pick(self, data: Any, model: LightningModule, count: int) -> list[int]:
        """Labels that an interrupted run paid for come first."""
        picks = [index for index in data.labeller.known if index not in data.labels][:count]
        order = torch.from_numpy(generator(self.seed, "ties").permutation(len(data.pool)))
        scores = None
        while len(picks) < count:
            taken = [*data.labels, *picks]
            if scores is None or self.satisfied or self.acquisition not in SCORED_ONCE:
                scores = self._scores(data, model, taken)
            scores[taken] = -torch.inf
            picks.append(int(order[scores[order].argmax()]))
        return picks

    def _note_predictions(self, data: Any, model: LightningModule, new: dict[int, Tensor]) -> None:
        """Compare labels that the model has not seen with what it predicts."""
        taken = list(data.labels)
        phase = self._context(data, model, taken).model_phase
        for index, output in new.items():
            state = data.pool.states([index])
            predicted = (model(state.to(model.device)) * phase).cpu()
            miss = float((predicted - output).norm()) ** 2
            self._predictions.add(miss, novelty(state[0], data.pool.states(taken)))
            taken.append(index)

    def _on_rank_zero(self, trainer: Trainer, work: Callable[[], Any]) -> Any:
        """Every rank gets the result, or the error."""
        result, failure = None, None
        if trainer.is_global_zero:
            try:
                with torch.no_grad():
                    result = work()
            except InputError as error:
                failure = error
        result, message = trainer.strategy.broadcast((result, failure and str(failure)))
        if message:
            raise failure or InputError(message)
        return result

    def _query(self, trainer: Trainer, model: LightningModule, count: int) -> None:
        data = self._data(trainer)
        count = min(count, self._most_labels(data) - len(data.labels))

        def ask() -> tuple[dict[int, Tensor], list[float]]:
            new = {index: data.labeller.label(index) for index in self._pick(data, model, count)}
            if data.labels:
                self._note_predictions(data, model, new)
            return new, self._predictions.misses

        new, self._predictions.misses = self._on_rank_zero(trainer, ask)
        data.labels.update(new)

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Take the folder, and label the validation states and the first training states."""
        data = self._data(trainer)
        if data.n_val + self.initial > self._most_labels(data):
            raise InputError(
                f"active.budget: {self.budget} labels from a pool of {len(data.pool):,} cannot "
                f"cover {data.n_val} for validation and {self.initial} to start with."
            )
        self._on_rank_zero(trainer, lambda: self._folder_lock.enter_context(data.labeller.opened()))
        if not data.labels:
            self._query(trainer, pl_module, data.n_val + self.initial)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """A resumed run that was over has nothing left to do."""
        trainer.should_stop |= self._is_over(trainer, pl_module)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """At the end of a round: evaluate, select, query and add, or stop."""
        data, epoch = self._data(trainer), trainer.current_epoch + 1
        pl_module.log("queries", float(len(data.labels)), sync_dist=True)
        with torch.no_grad():
            self._predictions.follow(pl_module, 2**data.pool.n_qubits)
        ends_round = epoch % self.epochs == 0
        if ends_round:
            self._trained_on = len(data.labels)
        if trainer.should_stop or self._is_over(trainer, pl_module):
            trainer.should_stop = True
        elif epoch == trainer.max_epochs:  # a label asked for now would never be trained on
            warnings.warn(
                f"max_epochs ended active learning after {len(data.labels)} of {self.budget} "
                "labels. Use max_epochs=-1.",
                stacklevel=1,
            )
        elif ends_round:
            self._query(trainer, pl_module, self.per_round)

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Give up the folder."""
        self._folder_lock.close()

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        """Give up the folder."""
        self._folder_lock.close()

    def state_dict(self) -> dict[str, Any]:
        """For the checkpoint."""
        return {"predictions": asdict(self._predictions), "trained_on": self._trained_on}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """From the checkpoint. The first release kept only the length of the streak."""
        self._trained_on = state_dict["trained_on"]
        if "predictions" in state_dict:
            self._predictions = Predictions(**state_dict["predictions"])
        else:
            self._predictions = Predictions([self.tolerance] * state_dict["streak"])
