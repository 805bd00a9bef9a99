import numpy as np
import torch
from scipy.optimize import rosen, rosen_der

from qpt_ml.lbfgs import Evaluation, minimize


def shifted_rosenbrock(shifts):
    def objective(points, rows):
        x = (points - shifts[rows]).numpy()
        return Evaluation(torch.tensor(rosen(x.T)), torch.tensor(np.array(list(map(rosen_der, x)))))

    return objective


def test_each_problem_of_a_batch_reaches_its_own_minimum():
    shifts = torch.linspace(-2, 2, 21, dtype=torch.float64).view(7, 3)
    found = minimize(shifted_rosenbrock(shifts), 0 * shifts, max_iterations=500, tolerance=1e-16)
    assert found.converged.all()
    assert len(found.iterations.unique()) > 1
    np.testing.assert_allclose(found.point, 1 + shifts, atol=1e-6)


def test_running_out_of_iterations_is_not_convergence():
    shifts = torch.full((1, 3), 2.0, dtype=torch.float64)
    found = minimize(shifted_rosenbrock(shifts), 0 * shifts, max_iterations=3, tolerance=1e-9)
    assert not found.converged.any()
