"""The shipped network on two-qubit noise from Qiskit and QuTiP: `outside_noise.py [SIZE [SEED]]`.

Where the errors have no structure, it is set beside a Bayes estimate that knows how the noise was
drawn, and is even told its rank. No method can expect to beat that.
"""

import sys
from collections.abc import Callable

import numpy as np
import qutip
import torch
from numpy.random import Generator
from qiskit import quantum_info as qi
from qiskit_aer.noise import depolarizing_error, thermal_relaxation_error
from scipy.linalg import expm
from torch import Tensor

import qpt_ml
from qpt_ml.benchmarking import parts
from qpt_ml.benchmarking.bayes import Bayes
from qpt_ml.benchmarking.draws import Latents
from qpt_ml.benchmarking.methods import BUILT_IN
from qpt_ml.benchmarking.result import ratio_of_means
from qpt_ml.benchmarking.suite import Case
from qpt_ml.channels.error_budget import nearest_unitary
from qpt_ml.channels.lindbladian import lindbladian, superoperator_to_choi
from qpt_ml.channels.paulis import pauli_basis
from qpt_ml.fitting.sampling.hamiltonian import HamiltonianChains
from qpt_ml.measurement.born import born_map

from harness import row

SHOTS, STRENGTHS, MOST_JUMPS = 1000, (0.01, 0.1), 4
DESIGN = qpt_ml.Design.full(2)


def hermitian(d: int, rng: Generator) -> np.ndarray:
    """Random, of norm 1."""
    matrix = qi.random_hermitian(d, traceless=True, seed=rng).data
    return matrix / np.linalg.norm(matrix, 2)


def thermal(strength: float, rank: int, rng: Generator) -> qi.SuperOp:
    """A random error Hamiltonian, and each qubit's own T1 and T2."""
    first, second = (
        thermal_relaxation_error(t1, t1 * rng.uniform(0.3, 2), strength / 2).to_quantumchannel()
        for t1 in rng.uniform(0.5, 1.5, 2)
    )
    error = qi.Operator(expm(-2j * strength * hermitian(4, rng)))
    return qi.SuperOp(error).compose(first.tensor(second))


def thermal_and_white(strength: float, rank: int, rng: Generator) -> qi.SuperOp:
    """As in Aer's models of devices."""
    white = depolarizing_error(strength * rng.random(), 2).to_quantumchannel()
    return thermal(strength / 2, rank, rng).compose(white)


def spectator(strength: float, rank: int, rng: Generator) -> qi.SuperOp:
    """A random Hamiltonian on both qubits and a third."""
    joint = expm(-2j * strength**0.5 * hermitian(8, rng))
    return qi.SuperOp(qi.Kraus([joint[:4, :4], joint[4:, :4]]))


def random_jumps(strength: float, rank: int, rng: Generator) -> qi.SuperOp:
    """A Lindbladian. QuTiP and Qiskit both stack columns."""
    jumps = rng.normal(size=(rank, 4, 4, 2)) @ [1, 1j]
    jumps *= (4 * strength) ** 0.5 / np.linalg.norm(jumps)
    return qi.SuperOp(qutip.liouvillian(None, [qutip.Qobj(x) for x in jumps]).expm().full())


def low_rank_errors(strength: float, rank: int, rng: Generator) -> qi.SuperOp:
    """Now and then a random channel strikes."""
    error = qi.SuperOp(qi.random_quantum_channel(4, rank=rank, seed=rng))
    return (1 - strength) * qi.SuperOp(np.eye(16)) + strength * error


def full_rank_errors(strength: float, rank: int, rng: Generator) -> qi.SuperOp:
    """The same, with 16 Kraus operators."""
    return low_rank_errors(strength, 16, rng)


def low_rank_channel(strength: float, rank: int, rng: Generator) -> qi.SuperOp:
    """No gate is left."""
    return low_rank_errors(1, 1 + rank, rng)


def prior_of_jumps(strengths: Tensor, gaussians: Tensor) -> Tensor:
    """`random_jumps` in torch. Three terms of the exponential are good to 1e-5, and quicker."""
    sizes = (4 * strengths).sqrt() / torch.linalg.vector_norm(gaussians, dim=(1, 2, 3))
    step = lindbladian(None, parts.scaled(sizes[:, None], gaussians))
    return torch.eye(16) + step + step @ (step / 2 + step @ step / 6)


def prior_of_errors(strengths: Tensor, gaussians: Tensor) -> Tensor:
    """`low_rank_errors` in torch."""
    kraus = parts.isometry(gaussians.flatten(1, 2)).reshape(gaussians.shape)
    return torch.eye(16) + parts.scaled(strengths, parts.conjugation(kraus).sum(1) - torch.eye(16))


NOISE = {
    thermal: None,
    thermal_and_white: None,
    spectator: None,
    full_rank_errors: None,
    low_rank_channel: None,
    random_jumps: prior_of_jumps,
    low_rank_errors: prior_of_errors,
}


def experiments(noise: Callable, size: int, rng: Generator) -> tuple[Tensor, Tensor, Tensor]:
    """The Choi matrices of Haar gates with this noise, their counts, and their ranks of noise."""
    strengths = np.exp(rng.uniform(*np.log(STRENGTHS), size))
    ranks = 1 + np.arange(size) % MOST_JUMPS
    channels = [
        qi.SuperOp(qi.random_unitary(4, seed=rng)).compose(noise(strength, int(rank), rng))
        for strength, rank in zip(strengths, ranks, strict=True)
    ]
    chois = torch.stack([torch.as_tensor(qpt_ml.from_qiskit(x)) for x in channels])
    counts = qpt_ml.simulate(chois, DESIGN, SHOTS, seed=int(rng.integers(2**31)))
    return chois, torch.as_tensor(counts).double(), torch.from_numpy(ranks)


def bound(prior: Callable, counts: Tensor, mle: Tensor, ranks: Tensor, rng: Generator) -> Bayes:
    """From two chains of Hamiltonian Monte Carlo. Near the MLE's gate, Haar's measure is flat."""
    counts, mle, ranks = (torch.cat([x, x]) for x in (counts, mle, ranks))
    born, gates = born_map(DESIGN), parts.conjugation(nearest_unitary(mle))
    is_used = torch.arange(MOST_JUMPS) < ranks[:, None]

    def channels(points: Tensor) -> Tensor:
        draw = Latents(points)
        half_turn = 0.005j * torch.tensordot(draw.normal(15).to(gates), pauli_basis(2)[1:], 1)
        turn = torch.linalg.solve(torch.eye(4) - half_turn, torch.eye(4) + half_turn)
        strengths = draw.log_uniform(*STRENGTHS)
        noise = prior(strengths, parts.scaled(is_used, draw.gaussian_matrices(MOST_JUMPS, 4, 4)))
        return superoperator_to_choi(noise @ parts.conjugation(turn) @ gates)

    def log_density(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = torch.from_numpy(points).requires_grad_()
        heights = (counts * born(channels(place)).clamp(min=1e-30).log()).sum((1, 2))
        heights = heights - place[:, 15:].square().sum(1) / 2
        return heights.detach().numpy(), torch.autograd.grad(heights.sum(), place)[0].numpy()

    groups = np.concatenate([np.zeros(15), [1], np.tile(2 + np.arange(MOST_JUMPS).repeat(16), 2)])
    starts = rng.standard_normal((len(counts), len(groups))) * (groups > 1)
    chains, path = HamiltonianChains(log_density, starts, groups.astype(int), rng), []
    chains.warm_up(80, 14)
    for _ in range(80):
        chains.advance(14)
        path.append(channels(torch.from_numpy(chains.points)))
    return Bayes.of_two_runs(*torch.stack(path, 1).chunk(2))


def main(size: int = 24, seed: int = 0) -> None:
    """Mean infidelities over the MLE's."""
    row("noise", "shipped", "Bayes", "its Monte Carlo error")
    totals = []
    for number, (noise, prior) in enumerate(NOISE.items()):
        rng = np.random.default_rng([seed, number])
        truth, counts, ranks = experiments(noise, size, rng)
        chois = [BUILT_IN[x].estimate(Case(DESIGN, counts, None)) for x in ("mle", "shipped")]
        found = prior and bound(prior, counts, chois[0], ranks, rng)
        chois += [found.choi] if found else []
        mle, *others = (1 - qpt_ml.process_fidelity(x, truth).numpy() for x in chois)
        cells = [
            f"{x.value:.2f} ± {x.standard_error:.2f}"
            for x in (ratio_of_means(y, mle) for y in others)
        ]
        cells += [f"{found.monte_carlo_error.mean() / mle.mean():.3f}"] if found else []
        row(noise.__name__, *cells)
        totals.append((others[0], mle))
    overall = ratio_of_means(*np.concatenate(totals, 1))
    row("all", f"{overall.value:.2f} ± {overall.standard_error:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
