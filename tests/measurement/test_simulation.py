"""The public `Design` and `simulate`."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from qiskit import quantum_info as qi

from qpt_ml import Counts, Design, InputError, maximum_likelihood, simulate

import helpers
from helpers import H, noisy, random_choi


def by_qiskit(choi, repeats=1, labels=helpers.STANDARD):
    power = qi.Choi(qi.SuperOp(qi.Choi(choi)).power(repeats)).data
    return np.array([row[2] for row in helpers.simulate(power, 10**12, None, labels)]) / 1e12


@pytest.mark.parametrize("n", [1, 2])
def test_probabilities_are_those_of_qiskit_at_each_length(n):
    chois = np.stack([random_choi(n, seed, rank=2) for seed in (1, 2)])
    found = simulate(chois, Design.full(n).with_repeats([3, 0, 1]), shots=None)
    expected = np.concatenate([by_qiskit(chois[1], length) for length in (3, 0, 1)])
    np.testing.assert_allclose(found[1], expected, atol=1e-10)


def test_inputs_go_by_name_or_by_bloch_vector():
    choi = random_choi(1, 3)
    for inputs, labels in (("pauli", helpers.KETS), ([[0, -1, 0], [1, 0, 0]], ["-i", "+"])):
        found = simulate(choi, Design.full(1, inputs), shots=None)
        np.testing.assert_allclose(found, by_qiskit(choi, 1, labels), atol=1e-10)


@given(st.permutations(range(24)))
def test_settings_may_come_in_any_order(order):
    design, choi = Design.full(1).with_repeats([2, 1]), random_choi(1, 0)
    shuffled = simulate(choi, design.take(order), shots=None)
    np.testing.assert_allclose(shuffled, simulate(choi, design, shots=None)[order], atol=1e-14)


def test_counts_are_multinomial_and_seeded():
    design, chois = Design.full(1), np.tile(random_choi(1, 0), (4000, 1, 1))
    counts, chances = simulate(chois, design, 50, seed=1), simulate(chois[0], design, None)
    np.testing.assert_allclose(counts.mean(0), 50 * chances, atol=0.25)
    np.testing.assert_allclose(counts.var(0), 50 * chances * (1 - chances), rtol=0.1)
    assert torch.equal(counts, simulate(chois, design, 50, seed=1))
    assert not torch.equal(counts, simulate(chois, design, 50, seed=2))
    assert simulate(chois[:2], design, np.arange(12)).sum(-1).tolist() == [list(range(12))] * 2


def test_counts_stand_for_their_values_on_their_own_design_alone():
    design = Design.full(1)
    counts = Counts(design, simulate(noisy(H, 0.1), design))
    assert maximum_likelihood(counts, design).equal(maximum_likelihood(counts.values, design))
    with pytest.raises(InputError, match=r"Pass counts\.design"):
        maximum_likelihood(counts, Design.full(1, "sic"))


def test_probabilities_are_differentiable_and_never_negative():
    design = Design.full(1, "pauli").with_repeats([1, 2])
    choi = torch.tensor(noisy(H, 0), requires_grad=True)
    assert simulate(choi, design, shots=None).min() >= 0
    assert torch.autograd.gradcheck(
        lambda x: simulate(x, design, shots=None), torch.tensor(noisy(H, 0.1), requires_grad=True)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Design.full(0), "n_qubits"),
        (lambda: Design.full(12), "memory"),
        (lambda: Design.full(1, "paul"), "Did you mean 'pauli'"),
        (lambda: Design.full(1, [[0, 0, 2]]), "length 2"),
        (lambda: Design.full(1).with_repeats([]), "empty"),
        (lambda: Design.full(1).with_repeats([1.5]), "whole number"),
        (lambda: Design.full(1).take([12]), "below 12"),
        (lambda: simulate(noisy(H, 0), "pauli"), "Give a Design"),
        (lambda: simulate(H, Design.full(1)), "unitary_to_choi"),
        (lambda: simulate([noisy(H, 0), noisy(H, 0) / 2], Design.full(1)), "channel 1 does not"),
        (lambda: simulate(noisy(H, -0.1), Design.full(1)), "not completely positive"),
        (lambda: simulate(noisy(H, 0), Design.full(1), shots=0), "shots"),
        (lambda: simulate(noisy(H, 0), Design.full(1), shots=[5, 5]), "broadcasts"),
        (lambda: simulate(noisy(H, 0), Design.full(1), shots=[-1] * 12), r"shots\[0\]"),
        (lambda: simulate(noisy(H, 0), Design.full(1), seed=-1), "seed"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
