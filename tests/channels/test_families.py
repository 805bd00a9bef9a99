import numpy as np
import pytest
import torch
from qiskit import quantum_info as qi

from qpt_ml import choi_to_chi, kraus_to_choi, unitarity
from qpt_ml.channels import families
from qpt_ml.seeding import generator

from helpers import I2, X, Y, Z, assert_cptp


def sample(name, n, size, seed=0):
    return kraus_to_choi(families.FAMILIES[name](n, size, generator(seed)))


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("name", families.FAMILIES)
def test_every_family_gives_seeded_channels(name, n):
    chois = sample(name, n, 40)
    assert_cptp(chois)
    assert qi.Choi(chois[0].numpy()).is_cptp()
    assert torch.equal(chois, sample(name, n, 40))
    assert not torch.equal(chois, sample(name, n, 40, seed=1))


@pytest.mark.parametrize(
    ("name", "kraus"),
    [
        ("dephasing", lambda p: [(1 - p) ** 0.5 * I2, p**0.5 * Z]),
        ("depolarizing", lambda p: [(1 - p) ** 0.5 * I2, *((p / 3) ** 0.5 * P for P in (X, Y, Z))]),
        ("amplitude_damping", lambda p: [np.diag([1, (1 - p) ** 0.5]), np.diag([p**0.5], 1)]),
    ],
)
def test_rates_mean_what_they_say_on_the_right_qubit(name, kraus):
    rates = torch.tensor([[0.1, 0.6]], dtype=torch.float64)
    ours = kraus_to_choi(families.on_each_qubit(families.RATE_CHANNELS[name], rates))[0]
    expected = qi.Choi(qi.Kraus(kraus(0.1)).tensor(qi.Kraus(kraus(0.6))))
    np.testing.assert_allclose(ours, expected.data, atol=1e-12)


def test_unitaries_have_the_moments_of_the_haar_measure():
    traces = families.haar_unitaries(2, 20_000, generator(0)).diagonal(dim1=1, dim2=2).sum(1)
    assert abs(traces.mean()) < 0.03
    assert float((traces.abs() ** 2).mean()) == pytest.approx(1, abs=0.03)
    assert float((traces.abs() ** 4).mean()) == pytest.approx(2, abs=0.15)


def test_pauli_channels_have_a_diagonal_chi():
    chi = choi_to_chi(sample("pauli", 2, 5))
    np.testing.assert_allclose(chi, chi.diagonal(dim1=1, dim2=2).diag_embed(), atol=1e-12)


def test_noisy_gates_vary_in_rank_and_strength():
    chois = sample("noisy_gate", 1, 500)
    assert set(torch.linalg.matrix_rank(chois, atol=1e-9).tolist()) == {2, 3, 4}
    assert unitarity(chois).min() < 0.4
    assert unitarity(chois).max() > 0.995
