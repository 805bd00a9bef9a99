import numpy as np
import pytest
import torch
from qiskit import quantum_info as qi
from qiskit_aer.noise import thermal_relaxation_error
from qpt_ml.models.frame_mlp import _leading_gate

from qpt_ml.models import noise_prior_channels
from qpt_ml.training.recipes import suited_to_start

from helpers import ROOT, assert_cptp, compose


@pytest.mark.parametrize("seed", range(5))
def test_the_gate_is_found_under_strong_decay(seed):
    gate = qi.random_unitary(2, seed=seed)
    decay = thermal_relaxation_error(1, 0.9, 0.4).to_quantumchannel()
    found = _leading_gate(torch.from_numpy(qi.Choi(qi.SuperOp(gate).compose(decay)).data)[None])
    np.testing.assert_allclose(found[0] @ found[0].mH, np.eye(2), atol=1e-9)
    assert qi.process_fidelity(qi.Operator(found[0].numpy()), gate) > 1 - 1e-6


@pytest.mark.parametrize(
    ("option", "network"), [("seed=0", "RegressionMLP"), ("model/network=frame_mlp", "FrameMLP")]
)
def test_a_start_from_a_released_default_keeps_its_network(option, network, tmp_path):
    start = f"init_from={ROOT / 'tests' / 'stored' / '1' / 'dnn_qpt.ckpt'}"
    config = suited_to_start(compose(tmp_path, start, option))
    assert config.model.network._target_.endswith(network)


@pytest.mark.parametrize(("n", "size"), [(1, 2), (1, 40), (2, 20)])
def test_the_second_stage_of_the_shipped_network_trains_on_channels(n, size):
    chois = noise_prior_channels.sample(n, size, np.random.default_rng(0))
    assert len(chois) == size
    assert_cptp(chois)
