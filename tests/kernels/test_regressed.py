"""The parts of the regressed kernels, against closed forms and plain linear algebra."""

import numpy as np
import pytest
import torch

from gmgn_plugin.fitting.solves.regressed.folds import Folds, Rows
from gmgn_plugin.fitting.solves.regressed.minimise import as_tensors
from gmgn_plugin.kernels.regressed.covariance import PARTS, Covariance
from gmgn_plugin.kernels.regressed.gaussians import Box, gaussians, widths_from
from gmgn_plugin.kernels.regressed.pairs import plain_source
from gmgn_plugin.kernels.regressed.source import source_terms
from tests.truth import membrane, relative

K = np.pi * np.arange(200)[:, None, None]
# By the walls' reflections: the line's modes at t, and their wavenumbers.
MODES = {
    (-1, -1): (lambda t: 2**0.5 * np.sin(K * t), K),
    (1, 1): (lambda t: np.where(K, 2**0.5, 1) * np.cos(K * t), K),
    (-1, 1): (lambda t: 2**0.5 * np.sin((K + np.pi / 2) * t), K + np.pi / 2),
    None: (lambda t: np.where(K, 2**0.5, 1) * np.exp(2j * K * t), 2 * K),
}


@pytest.mark.parametrize("walls", MODES)
def test_the_mirrored_gaussians_are_the_lines_heat_kernel(walls):
    x, y = torch.rand(2, 30, dtype=torch.float64)
    widths = widths_from(0.05)
    box = Box(torch.tensor([[0.0, 1]]), torch.tensor([walls or (0, 0)]), [walls is None], [1.0])
    mode, k = MODES[walls]
    products = (mode(x.numpy()[:, None]) * mode(y.numpy()[:, None]).conj()).real
    truth = (products * np.exp(-((k * widths) ** 2) / 4)).sum(0) * widths * np.pi**0.5
    np.testing.assert_allclose(gaussians([x], [y], widths, box), truth, atol=1e-6)


def test_the_source_with_zero_walls_is_the_membranes_kernel():
    x, y = np.random.default_rng(0).random((2, 50, 2))
    settings = plain_source(2, 1) | {"reflections": [[-1, -1]] * 2, "core": -12, "range": 9}
    placed = (torch.tensor(points - 0.5) for points in (x, y))
    source = source_terms(*placed, as_tensors(settings), [1, 1], [False, False]).sum(1)
    truth = membrane(x, y, 4000).diagonal()
    assert relative(source / source.sum(), truth / truth.sum()) < 1e-4


def _prior(reciprocity, length=-0.5):
    settings = plain_source(2, 4) | {"reciprocity": reciprocity, "wavenumber": 9.0}
    for name in PARTS:
        settings |= {f"{name} size": [0, -1, -1, 0.5], f"{name} lengths": [[0.0, 0.3]] * 5}
    settings = as_tensors(settings)
    settings["smooth lengths"] = settings["smooth lengths"] + length
    return Covariance(settings, [1, 0.6], [False, True], (2, 2))


PAIRS = (torch.rand(2, 60, 2, generator=torch.Generator().manual_seed(0)).double() - 0.5) / 2
BLOCKS = torch.arange(60) % 4


@pytest.mark.parametrize("reciprocity", [0, 0.6, 1])
def test_the_prior_is_a_covariance_with_the_stated_variances(reciprocity):
    prior = _prior(reciprocity)
    pairs = prior.described(*torch.cat([PAIRS, PAIRS.flip(0)], dim=1))
    blocks = torch.cat([BLOCKS, torch.tensor([0, 2, 1, 3])[BLOCKS]])
    matrix = prior.between(pairs, blocks, pairs, blocks)
    assert relative(matrix.T, matrix) < 1e-12 and torch.linalg.eigvalsh(matrix)[0] > -1e-9
    assert relative(prior.variances(pairs, blocks), matrix.diagonal()) < 1e-12


def test_the_priors_gradient_is_its_change():
    def entries(length):
        prior = _prior(0.5, length)
        pairs = prior.described(*PAIRS[:, :6])
        return prior.between(pairs, BLOCKS[:6], pairs, BLOCKS[:6])

    assert torch.autograd.gradcheck(entries, torch.tensor(-0.5).double().requires_grad_())


def test_a_fold_is_predicted_as_by_least_squares_with_an_offset_for_each_sensor():
    features, targets = torch.randn(60, 4).double(), torch.randn(60).double()
    rows = Rows(
        features, targets, torch.rand(60).double(), torch.arange(60) % 5, torch.arange(60) % 3
    )
    folds = Folds([rows.of(fold) for fold in range(5)], 4, 3, centred=True)
    weights = torch.linalg.solve(*folds.equations(2)[:2])
    design = torch.cat([features, torch.eye(3)[rows.sensors]], dim=1)
    scales = rows.precisions.sqrt()[:, None] * (rows.folds != 2)[:, None]
    solved = np.linalg.lstsq(design * scales, targets * scales[:, 0])[0]
    truth = (targets - design @ torch.as_tensor(solved))[rows.folds == 2]
    assert relative(folds.left_out(rows, 2).missed(weights), truth) < 1e-9
