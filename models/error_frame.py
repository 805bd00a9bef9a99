"""A network that denoises χ in the frame of the nearest unitary, with shared weights."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from qpt_ml.channels.arrays import pack_hermitian
from qpt_ml.channels.error_budget import error_basis, rough_nearest_unitary
from qpt_ml.estimators.neural.inversion import Inversion
from qpt_ml.estimators.neural.token_blocks import Exchange, in_units_of, squares
from qpt_ml.measurement.design import Design, all_tuples

from .mlp import check_size, perceptron

_NEIGHBOURS = 3  # a letter can turn into the next of X, Y and Z, into the one before, or into I


def _neighbours(letters: Tensor) -> Tensor:
    """Which strings differ from each in one of its letters, and how: shape (d², d², 3).

    Noise on one qubit, such as amplitude damping, ties exactly these together.
    """
    own, other = letters[:, None], letters[None]
    differs = own != other
    is_the_change = differs & (differs.sum(-1, keepdim=True) == 1) & (own > 0)
    changes = [other == own % 3 + 1, other == (own + 1) % 3 + 1, other == 0]
    return torch.stack([(is_the_change & change).any(-1) for change in changes], -1).float()


class _Spectrum(NamedTuple):
    """Of χ, largest eigenvalue first.

    Attributes:
        overlaps: |⟨string|eigenvector⟩|², shape (batch, strings, eigenvectors).
    """

    values: Tensor
    vectors: Tensor
    overlaps: Tensor


class ErrorFrame(nn.Module):
    """√χ = a new spectrum on the eigenvectors of the linear inversion + Pauli and one-qubit errors.

    χ is that of the error after the nearest unitary, so the network never has to learn the gate.
    It has a token for each eigenvector and for each Pauli string. A string is known by how many X,
    Y and Z it has and not by their places, so the same weights serve every qubit and their number
    does not depend on n. Nothing here is fitted to a likelihood.
    """

    factor_form = "hermitian"

    letter_counts: Tensor
    neighbours: Tensor

    def __init__(
        self, design: Design, width: int = 32, depth: int = 2, activation: str = "silu"
    ) -> None:
        super().__init__()
        width, depth = check_size(width, depth, 0)
        check_size(width, depth, 18 * width * depth)  # an exchange has 18 width² weights
        self.inversion, n = Inversion(design, "error_frame"), design.n_qubits
        letters = all_tuples(4, n)
        constants = {
            "letter_counts": nn.functional.one_hot(letters, 4)[..., 1:].sum(1).float(),
            "neighbours": _neighbours(letters),
        }
        for name, constant in constants.items():
            self.register_buffer(name, constant, persistent=False)
        self.uses_per_example = 4**n

        self.of_vectors = perceptron(2 * 4 + 6, width, width, 1, activation)
        self.of_strings = perceptron(2 * (4 + 2 * _NEIGHBOURS) + 4, width, width, 1, activation)
        self.exchanges = nn.ModuleList(Exchange(width) for _ in range(depth))
        self.to_spectrum = perceptron(width, 2, width, 1, activation)
        self.to_entries = perceptron(width, 2 + 2 * _NEIGHBOURS, width, 1, activation)
        for head in (self.to_spectrum, self.to_entries):
            nn.init.normal_(head[-1].weight, std=1e-2)  # type: ignore[arg-type]

    def _vector_features(self, spectrum: _Spectrum, rates: Tensor, noise: Tensor) -> Tensor:
        """Is this eigenvalue real, or shot noise? Shape (batch, d², 14)."""
        values, _, overlaps = spectrum
        side = values.shape[1]
        if_pauli = (rates[:, None] @ overlaps)[:, 0]
        sizes = [values, values / side**0.5, if_pauli, (1 - values[:, :1]).expand_as(values)]
        place = torch.linspace(0, 1, side).to(values).expand_as(values)
        concentration = overlaps.square().sum(1)  # 1 for a single string, 1 / d² for noise
        log_noise = (noise.log() / 3 + 2).expand_as(values)
        plain = torch.stack([place, concentration, log_noise], -1)
        return torch.cat([in_units_of(noise, sizes), plain, overlaps.mT @ self.letter_counts], -1)

    def _string_features(self, chi: Tensor, positive_rates: Tensor, noise: Tensor) -> Tensor:
        """How large is this Pauli error, and is it tied to others? Shape (batch, d², 24)."""
        rates = chi.diagonal(dim1=1, dim2=2).real
        coupling = ((squares(chi).sum(2) - rates.square()).clamp(min=0) / len(chi[0])).sqrt()
        ties = torch.einsum("bpqc,pqr->bprc", torch.view_as_real(chi), self.neighbours).flatten(2)
        sizes = [rates, rates / 4, positive_rates, coupling, *ties.unbind(-1)]
        is_identity = (self.letter_counts.sum(1, keepdim=True) == 0).to(rates)
        letters = torch.cat([self.letter_counts, is_identity], 1).expand(chi.shape[0], -1, -1)
        return torch.cat([in_units_of(noise, sizes), letters], -1)

    def forward(self, frequencies: Tensor, shots: Tensor) -> Tensor:
        """Shapes (batch, settings, d) and (batch, settings) to (batch, d⁴)."""
        d, noise = frequencies.shape[-1], self.inversion.noise(shots)
        choi = self.inversion(frequencies)
        basis = error_basis(rough_nearest_unitary(choi))
        chi = basis.mH @ choi @ basis / d
        values, vectors = (part.flip(-1) for part in torch.linalg.eigh(chi))
        spectrum = _Spectrum(values, vectors, squares(vectors))

        rates, positive = chi.diagonal(dim1=1, dim2=2).real, values.clamp(min=0)
        positive_rates = (spectrum.overlaps @ positive[..., None])[..., 0]
        of_vectors = self.of_vectors(self._vector_features(spectrum, rates, noise))
        of_strings = self.of_strings(self._string_features(chi, positive_rates, noise))
        for exchange in self.exchanges:
            of_vectors, of_strings = exchange(of_vectors, of_strings, spectrum.overlaps)

        # Each root is a share of the measured one, plus a change on the scale of the noise.
        reach = noise.sqrt()
        share, change = self.to_spectrum(of_vectors).unbind(-1)
        is_gate = torch.arange(d * d, device=chi.device) == 0
        roots = (share + 6 * is_gate).sigmoid() * positive.sqrt() + reach * change / d
        share, change, ties = self.to_entries(of_strings).tensor_split([1, 2], dim=-1)
        pauli_roots = (share[..., 0] - 2).sigmoid() * rates.clamp(min=0).sqrt() * ~is_gate
        pauli_roots = pauli_roots + reach * change[..., 0] / d
        ties = ties.unflatten(-1, (_NEIGHBOURS, 2)) * reach[..., None, None] / d
        tied = torch.complex(*torch.einsum("bprc,pqr->cbpq", ties, self.neighbours))

        root = (vectors * roots[:, None]) @ vectors.mH + pauli_roots.diag_embed() + tied + tied.mH
        return pack_hermitian(basis @ root @ basis.mH).flatten(1) * d**0.5
