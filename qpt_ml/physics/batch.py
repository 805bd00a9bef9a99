"""A `GateModel` as a function of many parameter vectors and many values of its columns."""

import copy
import itertools
import math
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Distribution, Normal

from ..channels.arrays import unchecked
from ..channels.lindbladian import choi_to_real_form
from ..errors import InputError
from ..fitting.space import ParameterSpace
from .model import GateModel, check_declaration
from .precision import InDouble, TakesArrays

MAX_WEIGHTS = 3000


class BatchedModel:
    """The channels of a model. Its vectors hold the free parameters, and then the module's weights.

    It works on a copy of the module, in double precision.

    Attributes:
        levels: of each subsystem.
        fixed: the parameters that have a number for a prior.
        weights: the names of the module's own trainable tensors. Each has a prior of width 1 about
            the value that it came with.
        n_parameters: the entries of a vector that are not weights.
        entries: how many numbers one call of ``forward`` works out; see `probe`.
    """

    def __init__(self, model: GateModel, n_qubits: int) -> None:
        check_declaration(model)
        self.name = type(model).__name__
        self.levels = tuple(map(int, model.levels or (2,) * n_qubits))
        if len(self.levels) != n_qubits:
            raise InputError(
                f"{self.name}.levels: {self.levels} is of {len(self.levels)} subsystems, and the "
                f"counts are of {n_qubits} qubits. Change it, or keep some qubits with --qubits."
            )
        self.side = math.prod(self.levels) ** 2
        self.module = copy.deepcopy(model).double().eval()
        self.module.levels = self.levels
        check_declaration(self.module)
        declared = model.all_priors
        priors = {name: x for name, x in declared.items() if isinstance(x, Distribution)}
        self.fixed = {name: x for name, x in declared.items() if not isinstance(x, Distribution)}
        self.n_parameters = sum(prior.batch_shape.numel() for prior in priors.values())
        trained = {name: x for name, x in self.module.named_parameters() if x.requires_grad}
        self._check_weights(trained)
        self.weights = list(trained)
        priors |= {name: Normal(x.detach().clone(), 1.0) for name, x in trained.items()}
        self.module.requires_grad_(False)
        self.space = ParameterSpace(priors)
        self.varied = [name for name in model.spreads if self.fixed.get(f"{name}_spread") != 0]
        self.entries, self._needs_conversion = self.side**2, True

    def _check_weights(self, weights: Mapping[str, Tensor]) -> None:
        if (count := sum(x.numel() for x in weights.values())) > MAX_WEIGHTS:
            raise InputError(
                f"{self.name}: has {count:,} weights to train, above the limit of {MAX_WEIGHTS:,}. "
                "Use a smaller network, or freeze a part with requires_grad_(False)."
            )
        for name, weight in weights.items():
            if weight.is_complex() or name in self.module.all_priors:
                raise InputError(
                    f"{self.name}.{name}: a weight must be real, and be named as no prior is."
                )

    def frozen(self) -> "BatchedModel":
        """The same model with no weights to train."""
        other = copy.copy(self)
        other.weights = []
        other.space = ParameterSpace(
            {k: x for k, x in self.space.priors.items() if k not in self.weights}
        )
        return other

    def parameters(self, vector: Tensor) -> dict[str, Tensor]:
        """All parameters by name, the fixed ones too, from one vector."""
        fixed = {
            name: torch.tensor(x, dtype=vector.dtype, device=vector.device)
            for name, x in self.fixed.items()
        }
        return self.space.named(vector[: self.n_parameters]) | fixed

    def call(
        self, vector: Tensor, columns: Mapping[str, Tensor], deviations: Tensor | None = None
    ) -> Any:
        """One call of ``forward``, with each varied parameter so many spreads from its mean."""
        given = self.parameters(vector)
        if deviations is not None:
            for name, deviation in zip(self.varied, deviations, strict=True):
                given[name] = given[name] + deviation * given[f"{name}_spread"]
        arguments = {name: given[name] for name in self.module.priors} | dict(columns)
        if self._needs_conversion:
            arguments = {name: x.as_subclass(TakesArrays) for name, x in arguments.items()}
        if self.weights:
            named = self.space.named(vector)
            weights = {name: named[name] for name in self.weights}
            result = torch.func.functional_call(self.module, weights, (), arguments)
        else:
            result = self.module.forward(**arguments)
        return result.as_subclass(Tensor) if isinstance(result, TakesArrays) else result

    def probe(self, vector: Tensor, columns: Mapping[str, Tensor]) -> Any:
        """`call`, from which later calls learn their cost and whether they need `InDouble`."""
        self._needs_conversion = True
        with InDouble() as mode:
            result = self.call(vector, columns)
        self.entries, self._needs_conversion = max(self.entries, mode.entries), mode.was_needed
        return result

    def nodes(self, count: int) -> tuple[Tensor, Tensor]:
        """Gauss-Hermite deviations (nodes, varied) and weights, with ``count`` for each spread."""
        places, weights = np.polynomial.hermite_e.hermegauss(count)
        picks = np.array(list(itertools.product(range(count), repeat=len(self.varied))), int)
        products = (weights / weights.sum())[picks].prod(1)
        is_felt = products > 1e-10
        return torch.from_numpy(places[picks][is_felt]), torch.from_numpy(products[is_felt])

    def chois(
        self,
        vectors: Tensor,
        deviations: Tensor,
        outer: Mapping[str, Tensor],
        inner: Mapping[str, Tensor],
    ) -> Tensor:
        """Choi matrices of shape (batch, nodes, lines · places, d², d²).

        What does not depend on the ``inner`` columns is worked out once for a whole line of them.

        Args:
            vectors: shape (batch, size).
            deviations: shape (nodes, varied).
            outer: columns of shape (lines,).
            inner: columns of shape (lines, places).
        """
        n_lines = max(map(len, [*outer.values(), *inner.values()]), default=1)
        shape = (len(vectors), len(deviations), n_lines)
        of_vector, of_node, of_line = torch.from_numpy(np.indices(shape).reshape(3, -1))

        def line(vector: Tensor, deviation: Tensor, shared: Any, swept: Any) -> Tensor:
            if not swept:
                return self.call(vector, shared, deviation)
            return torch.vmap(lambda own: self.call(vector, shared | own, deviation))(swept)

        picked = [
            {name: x[of_line].to(vectors) for name, x in part.items()} for part in (outer, inner)
        ]
        with unchecked(), InDouble() if self._needs_conversion else nullcontext():
            found = torch.vmap(line)(vectors[of_vector], deviations[of_node].to(vectors), *picked)
        return found.to(torch.complex128).reshape(*shape[:2], -1, self.side, self.side)

    def real_forms(self, *arguments: Any) -> Tensor:
        """`chois`, as the real matrices that act on states."""
        return choi_to_real_form(self.chois(*arguments))

    def mean_chois(self, vectors: Tensor, columns: Mapping[str, float], n_nodes: int = 9) -> Tensor:
        """One run of the gate at one value of each column, over all shots: (batch, d², d²)."""
        deviations, weights = self.nodes(n_nodes)
        outer = {name: torch.tensor([x], dtype=torch.float64) for name, x in columns.items()}
        chois = self.chois(vectors, deviations, outer, {})[:, :, 0]
        return (weights.to(chois)[:, None, None] * chois).sum(1)

    def on_qubits(self, chois: Tensor) -> Tensor:
        """The part (..., 4ⁿ, 4ⁿ) within the lowest two levels. Leakage lowers its trace."""
        d = math.prod(self.levels)
        lowest = torch.arange(d).view(self.levels)[(slice(2),) * len(self.levels)].flatten()
        kept = (lowest[:, None] * d + lowest).flatten()
        return chois[..., kept[:, None], kept]

    def trained(self, vector: Tensor) -> GateModel:
        """A copy of the module that holds this vector's weights, with its parameters fixed."""
        module, named = copy.deepcopy(self.module), self.space.named(vector)
        for name in self.weights:
            module.get_parameter(name).copy_(named[name]).requires_grad_()
        fixed: dict[str, Any] = {k: x.tolist() for k, x in self.parameters(vector).items()}
        return module.with_priors(**fixed)
