import numpy as np
import pytest
import torch

import alhmc
from alhmc.learning.domain.iso_density import IsoDensitySet
from alhmc.samplers.density_space import space_of


def test_ties_of_the_density_leave_no_shell_empty():
    terraces = alhmc.JointDensity(lambda x: -3.4 * torch.floor(x[:, 0].abs()) + 0 * x[:, 0], 1)
    rng = np.random.default_rng(1)
    weights = IsoDensitySet(space_of(terraces, rng), rng).down_to(1e-4)[1]
    assert weights.sum() == pytest.approx(1, abs=0.02)
