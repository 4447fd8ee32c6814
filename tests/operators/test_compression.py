"""A fixed kernel's matrix on a line, against the dense one."""

import numpy as np
import pytest
import torch

from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.operators.sums.tree.compression import compressed
from gmgn_problems.spaces import Geometry
from tests.truth import relative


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
