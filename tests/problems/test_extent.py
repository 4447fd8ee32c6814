"""Grids whose ends are not the domain's."""

import numpy as np
import pytest

from gmgn_problems import InputError, from_arrays, open_dataset, save_dataset
from gmgn_problems.loading import as_dataset


def grid_of(x, **options):
    f = np.random.default_rng(0).normal(size=(6, *map(len, x)))
    return as_dataset(from_arrays(f, f, x=x, **options)).geometry.sources


@pytest.mark.parametrize(
    ("x", "domain"),
    [
        ((np.arange(48) + 0.5) / 48, [0, 1]),
        ((np.arange(20) + 0.5) / 10 - 1, [-1, 1]),
        ((np.arange(30) + 0.5) * 2 * np.pi / 30, [0, 2 * np.pi]),
        (np.arange(1, 64) / 64, [1 / 64, 63 / 64]),
        (np.linspace(0, 1, 48), [0, 1]),
        (np.linspace(0.1, 0.7, 31), [0.1, 0.7]),
        (np.linspace(-np.pi, np.pi, 50), [-np.pi, np.pi]),
        (np.arange(1.0, 51), [1, 50]),
        (np.arange(1.0, 100), [1, 99]),
        (np.arange(32) / 32, [0, 31 / 32]),
    ],
)
def test_cell_centres_are_recognised_and_not_invented(x, domain):
    grid = grid_of([x])
    np.testing.assert_allclose(grid.bounds, [domain], atol=1e-12)
    assert grid.volumes.sum() == pytest.approx(np.ptp(domain))


def test_the_users_domain_and_period_are_kept_in_a_store(tmp_path):
    x = [np.arange(12) / 4, np.linspace(0.1, 0.7, 7)]
    for periodic in [0], ["x1"], ["x"]:
        assert grid_of(x, periodic=periodic).bounds.tolist() == [[0, 3], [0.1, 0.7]]
    f = np.ones((5, 12, 7)).cumsum(1)
    save_dataset(from_arrays(f, f, x=x, periodic=[0], domain=[0, 3, 0, 0.75]), tmp_path / "d.zarr")
    grid = as_dataset(open_dataset(tmp_path / "d.zarr")).geometry.sources
    assert grid.periodic == (0,) and grid.bounds.tolist() == [[0, 3], [0, 0.75]]


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("closed", [True, False])
def test_a_periodic_grid_may_repeat_its_first_point(closed, given):
    x = np.linspace(0, 1, 20, endpoint=closed)
    f = np.sin(2 * np.pi * x + np.arange(6)[:, None])
    grid = as_dataset(from_arrays(f, f, x=x if given else None, periodic=True)).geometry.sources
    np.testing.assert_allclose(grid.axes[0], x)
    np.testing.assert_allclose(grid.bounds, [[0, 1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": [0.2, 1]}, "must hold them"),
        ({"domain": [0, 5]}, "within about a cell"),
        ({"periodic": ["q"]}, "names no axis"),
    ],
)
def test_a_domain_that_does_not_fit_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        grid_of([np.linspace(0, 1, 20)], **options)
