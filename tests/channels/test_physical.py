import cvxpy
import numpy as np
import pytest
import torch
from scipy.linalg import sqrtm

from qpt_ml.channels import projection
from qpt_ml.channels.physical import trace_preserving
from qpt_ml.channels.projection import project_cptp

from helpers import assert_cptp, random_choi


def test_rescaling_is_equation_11():
    factor = torch.randn(16, 3, dtype=torch.complex128, generator=torch.manual_seed(0))
    q = (factor @ factor.mH).numpy()
    inverse = np.kron(np.linalg.inv(sqrtm(np.einsum("iaja->ij", q.reshape(4, 4, 4, 4)))), np.eye(4))
    rescaled = trace_preserving(factor)
    np.testing.assert_allclose(rescaled @ rescaled.mH, inverse @ q @ inverse, atol=1e-12)


@pytest.mark.parametrize("already_preserving", [False, True])
def test_rescaling_has_the_right_gradient_even_with_equal_eigenvalues(already_preserving):
    factor = torch.randn(2, 4, 2, dtype=torch.complex128, generator=torch.manual_seed(1))
    factor = trace_preserving(factor) if already_preserving else factor
    assert torch.autograd.gradcheck(trace_preserving, factor.requires_grad_())


@pytest.mark.parametrize("n", [1, 2])
def test_projection_agrees_with_a_semidefinite_program(n):
    d, rng = 2**n, np.random.default_rng(n)
    noise = rng.normal(size=(d * d, d * d)) + 1j * rng.normal(size=(d * d, d * d))
    matrix = random_choi(n, 3, rank=1) + 0.05 * (noise + noise.conj().T)
    x = cvxpy.Variable((d * d, d * d), hermitian=True)
    constraints = [x >> 0, cvxpy.partial_trace(x, [d, d], 1) == np.eye(d)]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x - matrix)), constraints).solve("SCS", eps=1e-9)
    projected, converged = project_cptp(torch.tensor(matrix)[None])
    assert converged.all()
    assert_cptp(projected)
    np.testing.assert_allclose(projected[0], x.value, atol=1e-6)


def test_the_projection_of_large_matrices_agrees_with_that_of_small_ones(monkeypatch):
    noise = torch.randn(256, 256, dtype=torch.complex128, generator=torch.manual_seed(0))
    matrix = (torch.tensor(random_choi(4, 3, rank=2)) + 0.02 * (noise + noise.mH))[None]
    by_dual = project_cptp(matrix)[0]
    monkeypatch.setattr(projection, "_THIN_FROM_SIDE", 256)
    monkeypatch.delattr(projection, "_by_dual")
    by_factor, converged = project_cptp(matrix)
    assert converged.all()
    assert_cptp(by_factor)
    assert (by_factor - by_dual).norm() < 1e-3 * (matrix - by_dual).norm()
