import numpy as np
import pytest
import torch

from gmgn_plugin import GreenMGNet, SampledLoss, solution_error
from gmgn_plugin.fitting.losses.relative import RelativeLoss
from tests.truth import relative, sine_pairs

X = np.linspace(0, 1, 97)


def test_the_papers_loss_is_its_error():
    f, u = (part[:, None] for part in sine_pairs(6, X))
    model = GreenMGNet([97], levels=2, order=2)
    expected = np.mean([relative(a, b) for a, b in zip(model(torch.tensor(f)), u, strict=True)])
    assert RelativeLoss(model, f, u, 6)(0).item() == pytest.approx(expected, rel=1e-5)
    assert solution_error(model(torch.tensor(f)), u) == pytest.approx(expected)


def test_the_sampled_loss_vanishes_on_the_models_own_output_however_many_samples():
    model, f = GreenMGNet([20], precision="float64"), torch.randn(700, 1, 20, dtype=torch.float64)
    assert SampledLoss(model, f, model(f) + 5)(0) < 1e-10
    assert SampledLoss(model, f, 2 * model(f))(0).item() == pytest.approx(0.5, rel=0.05)
