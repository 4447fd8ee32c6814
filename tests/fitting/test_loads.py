"""Sources that are not smooth."""

import numpy as np
import pytest

from benchmarks.experiments.slab import block_maps, slab_cells
from gmgn_plugin import train
from gmgn_plugin.survey.survey import Survey
from gmgn_problems import from_arrays, generate
from gmgn_problems.loading import as_dataset
from tests.truth import box_mesh, kernel_between, relative, sine_pairs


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


def test_a_few_block_maps_with_an_offset_give_the_response_to_each_cell():
    x, matrix, f = (np.arange(12) + 0.5) / 12, slab_cells(12), block_maps(10, 12)
    u = 300 + (f.reshape(10, -1) @ matrix.T).reshape(f.shape)
    model, history = train(from_arrays(f, u, x=[x, x], loads="cells"))
    learned = model.freeze().to_scipy() @ np.eye(144)
    assert history["chosen"]["kernel"] == "shifted" and not history["warnings"]
    assert relative(learned, matrix) < 5e-3 and relative(learned.sum(0), matrix.sum(0)) < 2e-3
    # The loads cannot show G within a cell, where it must still follow the law that it has beyond.
    r = np.array([0.1, 0.2, 0.4, 0.8]) / 12
    near = kernel_between(model, [[0.5, 0.5]], np.c_[0.5 + r, 0.5 + 0 * r])[0]
    np.testing.assert_allclose(2 * np.pi * r * near, 1, rtol=0.5)
    assert history["cross_validated"] and 1e-5 < history["solution_error"] < 5e-3


@pytest.mark.parametrize("is_separate", [True, False])
def test_forces_on_an_uneven_grid_give_g_in_their_units(is_separate):
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 25) ** 1.5
    kernel = np.minimum.outer(x, x) - np.outer(x, x)
    f = rng.standard_normal((30, 25)) * (np.eye(25)[rng.integers(1, 24, 30)] if is_separate else 1)
    model, _ = train(from_arrays(f, f @ kernel, x=x, loads="points"))
    assert relative(kernel_between(model, x, x), kernel) < 1e-3
    assert relative(model(np.eye(25)[:, None])[:, 0], kernel) < 1e-3


def test_nodal_forces_on_a_mesh():
    nodes, cells = box_mesh(9)
    kernel = np.exp(-np.square(nodes[:, None] - nodes).sum(2) / 0.3)
    f = np.eye(81)[::4] * np.linspace(1, 2, 21)[:, None]
    model, _ = train(from_arrays(f, f @ kernel, points=nodes, cells=cells, loads="points"))
    assert model.loads == "points" and relative(model(np.eye(81)[:, None])[:, 0], kernel) < 1e-2


def test_blocks_on_a_mesh_are_seen_as_such():
    nodes, cells = box_mesh(17)
    corners = np.random.default_rng(0).random((10, 1, 2))
    smooth, blocks = np.sin(3 * nodes + corners).prod(2), (nodes > corners).all(2) * 1.0
    found = [Survey.of(as_dataset(f, f, points=nodes, cells=cells)) for f in (smooth, blocks)]
    assert ["cells" in survey.quadratures for survey in found] == [False, True]
