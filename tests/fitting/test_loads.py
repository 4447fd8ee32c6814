"""Sources that are not smooth."""

import numpy as np
import pytest

from gmgn_plugin import train
from gmgn_plugin.survey.survey import Survey
from gmgn_problems import from_arrays, generate
from gmgn_problems.loading import as_dataset
from tests.truth import relative, sine_pairs


@pytest.mark.parametrize(("problem", "grid"), [("airy1d", 129), ("poisson2d", 33), ("disk2d", 33)])
def test_smooth_sources_are_not_tried_as_blocks(problem, grid):
    data = as_dataset(generate(problem, grid=grid, train=10, test=0))
    assert Survey.of(data).quadratures == ["computed", "trapezoid"]


def test_nor_are_they_on_an_uneven_grid():
    x = np.r_[0, np.sort(np.random.default_rng(0).random(60)), 1]
    data = as_dataset(from_arrays(*sine_pairs(20, x, modes=12), x=x))
    assert "cells" not in Survey.of(data).quadratures


def test_block_loads_on_a_string_give_the_response_to_each_cell():
    count = 24
    x, y = ((np.arange(n) + 0.5) / n for n in (count, 200 * count))
    kernel = np.minimum.outer(x, y) - np.outer(x, y)
    matrix = kernel.reshape(count, count, -1).mean(2) / count
    f = np.random.default_rng(0).random((60, count))
    model, history = train(from_arrays(f, f @ matrix.T, x=x))
    assert history["chosen"]["quadrature"] == "cells"
    assert relative(model(np.eye(count)[:, None])[:, 0].T, matrix) < 1e-4
