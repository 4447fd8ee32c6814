"""Each simple method is exact where it should be, and the verdict says when one wins."""

import numpy as np
import pytest

from benchmarks.experiments.slab import block_maps, slab_cells
from gmgn_plugin import train
from gmgn_plugin.uncertainty.rivals import RIVALS
from gmgn_plugin.uncertainty.verdict import percent, verdict
from gmgn_problems import from_arrays
from gmgn_problems.dataset import Pairs
from gmgn_problems.loading import as_dataset
from gmgn_problems.spaces import Geometry, Grid
from tests.truth import relative, sine_pairs, with_noise

X = np.linspace(0, 1, 97)


def _error(name, pairs, geometry, count):
    predict = RIVALS[name](pairs.of(np.s_[:-count]), geometry)
    return relative(predict(pairs.f[-count:]), pairs.u[-count:])


@pytest.mark.parametrize(
    ("name", "samples"), [("ridge regression", 50), ("a shifted kernel with mirrors", 16)]
)
def test_sine_series_with_an_offset(name, samples):
    f, u = (part[:, None] for part in sine_pairs(samples, X))
    assert _error(name, Pairs(f, u + X), Geometry.on(Grid([X])), 10) < 1e-9


def test_mirrors_find_insulated_walls_around_cells():
    x, f = (np.arange(10) + 0.5) / 10, block_maps(8, 10)
    u = (f.reshape(8, -1) @ slab_cells(10).T).reshape(f.shape)
    data = as_dataset(f, u, x=[x, x], test=0)
    assert _error("a shifted kernel with mirrors", data.train, data.geometry, 2) < 1e-9


def test_on_a_ring_they_are_any_circulant():
    f = np.random.default_rng(0).standard_normal((6, 20))
    data = as_dataset(f, np.roll(f, 3, axis=1) + f, periodic=True, test=0)
    assert _error("a shifted kernel with mirrors", data.train, data.geometry, 2) < 1e-9


@pytest.mark.parametrize(
    ("name", "kernel"),
    [
        ("interpolation of the matrix", lambda x, y: np.sin(9 * x) * (1 + y) + x),
        ("shifted neighbours", lambda x, y: np.exp(-(((x - y) / 0.04) ** 2))),
    ],
)
def test_a_new_column_of_a_matrix_with_a_gap(name, kernel):
    y = X[[20, 30, 40, 60, 70, 47]]
    matrix = kernel(X[:, None], y)
    matrix[5, 1] = np.nan
    data = as_dataset(from_arrays(matrix=matrix, x=X, y=y))
    assert _error(name, data.train, data.geometry, 1) < 1e-5


def test_shares_have_two_digits_and_no_long_row_of_zeros():
    shares = 5.23, 0.0347, 1.5e-6, 1.113e-11, 0
    assert list(map(percent, shares)) == ["520%", "3.5%", "0.00015%", "1.1e-09%", "0%"]


def test_a_rival_that_wins_comes_first_and_an_offset_flatters_none():
    f, u = sine_pairs(30, X)
    u = np.vstack([with_noise(u[:24], 0.02), u[24:]])
    plain, raised = (train(from_arrays(f, u + level, x=X))[1] for level in (0, 1000))
    assert raised["chosen"]["offset"] and "ridge regression" in raised["rivals"]
    assert 0.5 < raised["solution_error"] / plain["solution_error"] < 5
    assert raised["least_squares_error"] > 1e-2
    error = plain["solution_error"]
    lost, won = (verdict(plain | {"rivals": {"splines": k * error}}) for k in (0.5, 2))
    assert lost.startswith("A simple method predicts the held-out readings better: splines")
    assert won.startswith("G is estimated") and "The best simple method, splines" in won
