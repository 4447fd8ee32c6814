"""A fixed kernel's matrix, against the dense one."""

import numpy as np
import pytest
import torch

from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.operators.sums.tree.compression import compressed
from gmgn_problems.spaces import Geometry
from tests.truth import log_kernel, relative


def kinked(x, y):
    return (torch.minimum(x, y) - x * y)[..., None]


def singular(x, y):
    return ((x - y).abs() + 1e-5).rsqrt()[..., None]


@pytest.mark.parametrize(("kernel", "near_entries"), [(kinked, 16), (singular, 47)])
def test_neighbouring_leaves_are_compressed_too_where_that_is_accurate(kernel, near_entries):
    geometry = Geometry.from_arguments([1024])
    factors = compressed(kernel, geometry, 1e-6, torch.device("cpu"))
    points = torch.tensor(geometry.sources.points)
    assert (
        relative(factors.rows(np.arange(1024)), dense_values(kernel, points, points)[..., 0, 0])
        < 2e-6
    )
    assert factors.levels[0].correction.nnz / 1024 == pytest.approx(near_entries, abs=1)


@pytest.mark.parametrize("units", [1, 1e6])
def test_grading_drops_a_third_of_the_entries_and_keeps_the_tolerance(units):
    def kernel(x, y):
        sizes = torch.tensor([[1], [units]], dtype=x.dtype)
        return torch.stack([log_kernel(1e-3)(x, y), (x - y).norm(dim=1)], 1)[..., None] * sizes

    points = torch.rand(2000, 2, dtype=torch.float64)
    geometry = Geometry.from_arguments(points=points.numpy(), weights=np.ones(2000))
    truth = dense_values(kernel, points[:200], points)[..., 0].transpose(1, 2).numpy()

    def entries(is_graded):
        factors = compressed(kernel, geometry, 1e-5, points.device, is_graded)
        rows = factors.rows(np.arange(400)).reshape(truth.shape)
        assert max(relative(rows[:, out], truth[:, out]) for out in range(2)) < 3e-5
        return sum(level.correction.nnz for level in factors.levels[1:])

    assert entries(True) < 0.67 * entries(False)
