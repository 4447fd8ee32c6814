"""What every `Sum` promises, against the matrix of all pairs. A new one adds a subclass."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.operators.sums.dense import DenseSum
from gmgn_plugin.operators.sums.grid.filtered import FilteredMLMI
from gmgn_plugin.operators.sums.grid.multilevel import GridMLMI
from gmgn_plugin.operators.sums.grid.rows import RowMLMI
from gmgn_plugin.operators.sums.tree.multilevel import TreeMLMI
from gmgn_problems.spaces import Geometry, Grid, Mesh
from tests.truth import box_mesh, even, log_kernel, relative

CPU = torch.device("cpu")
CHANNELS = torch.arange(1.0, 7, dtype=torch.float64).view(2, 3)
GRIDS = [Grid([np.linspace(0, 1, 150) ** 1.3]), Grid(even([29, 25])), Grid(even([9, 13, 15]))]


def multilinear(x, y):
    return ((1 + x).prod(1) * (2 - y[:, 0]))[:, None, None] * CHANNELS + y[:, -1, None, None]


def singular(x, y):
    return (log_kernel(0.03)(x, y) * (1 + x[:, 0]))[:, None, None] * CHANNELS


def all_pairs(kernel, geometry):
    x, y = (torch.tensor(space.points) for space in (geometry.outputs, geometry.sources))
    values = kernel(x.repeat_interleave(len(y), 0), y.repeat(len(x), 1))
    return values.unflatten(0, (len(x), len(y)))


on_every_grid = pytest.mark.parametrize("grid", GRIDS, ids=["1d", "2d", "3d"])


@pytest.mark.parametrize("kernel", [multilinear, singular])
class SumContract:
    levels, order, tolerance = 1, 4, 2e-3

    def geometry(self, grid):
        return Geometry.on(grid)

    @pytest.fixture
    def summation(self, grid):
        correction_range = 3 if grid.dim == 3 else None
        summation = build_sum(self.geometry(grid), self.levels, correction_range, self.order)
        assert type(summation) is self.kind
        return summation

    def limit(self, kernel):
        return 1e-11 if kernel is multilinear else self.tolerance

    def signal(self, points):
        return torch.randn(len(points), 3, 4, dtype=torch.float64)

    def test_rows(self, summation, kernel):
        rows = torch.tensor([7, 0, summation.geometry.outputs.size - 1, 7])
        y = summation.row_points(rows)
        assert y.shape == (summation.geometry.dim, 4, summation.pairs_per_row)
        x = torch.tensor(summation.geometry.outputs.points)[rows].repeat_interleave(y.shape[2], 0)
        values = kernel(x, y.flatten(1).T).unflatten(0, y.shape[1:]).movedim(1, -1)
        truth = all_pairs(kernel, summation.geometry)[rows].movedim(1, -1)
        matrix = summation.rows_from(rows, values)
        assert relative(matrix, truth) < self.limit(kernel)
        g = self.signal(torch.tensor(summation.geometry.sources.points))
        product = summation.rows_times(rows, values.movedim(-1, 1), summation.restricted(g))
        assert relative(product, torch.einsum("xoiy,yib->xob", matrix, g)) < 1e-12

    def test_the_product_and_the_factors(self, summation, kernel):
        asked = []

        def counted(x, y):
            asked.append(len(x))
            return kernel(x, y)

        g = self.signal(torch.tensor(summation.geometry.sources.points))
        product = summation.product(counted, g)
        truth = torch.einsum("xyoi,yib->xob", all_pairs(kernel, summation.geometry), g)
        assert relative(product, truth) < self.limit(kernel)
        matrix = summation.factors(kernel, CPU).multiplied_out().coarsest
        self.check_agreement(summation, sum(asked), matrix @ g.flatten(0, 1).numpy(), product)

    def check_agreement(self, summation, asked, by_factors, product):
        assert asked == summation.pairs
        assert relative(by_factors, product.flatten(0, 1)) < 1e-12


@on_every_grid
class TestDenseSum(SumContract):
    kind, levels, tolerance = DenseSum, 0, 1e-12


@on_every_grid
class TestGridMLMI(SumContract):
    kind = GridMLMI


@pytest.mark.parametrize("grid", GRIDS[2:], ids=["3d"])
class TestFilteredMLMI(SumContract):
    kind, order = FilteredMLMI, 5

    def signal(self, points):
        """Its filter trades error that adds up for error that alternates, so g must be smooth."""
        return torch.randn(3, 4, dtype=torch.float64) + points.sin()[..., None]


@pytest.mark.parametrize("grid", [Grid(even([33] * 2)), Grid(even([12] * 3))], ids=["2d", "3d"])
class TestTreeMLMI(SumContract):
    kind, tolerance = TreeMLMI, 5e-3

    def geometry(self, grid):
        return Geometry.on(Mesh.checked(*box_mesh(grid.shape[0], grid.dim)))

    def limit(self, kernel):
        return 1e-6 if kernel is multilinear else self.tolerance

    def check_agreement(self, summation, asked, by_factors, product):
        """Its factors are fitted to the kernel, and its product is not."""
        assert summation.pairs_per_row < summation.geometry.sources.size
        assert asked <= summation.pairs <= summation.geometry.all_pairs
        assert relative(by_factors, product.flatten(0, 1)) < self.tolerance


@on_every_grid
class TestRowMLMI(SumContract):
    kind = RowMLMI

    def geometry(self, grid):
        return Geometry.on(grid, sensors=np.random.default_rng(0).random((30, grid.dim)))


@pytest.mark.parametrize("levels", [1, 2])
def test_a_filtered_sum_on_an_uneven_grid_with_channels(levels):
    geometry = Geometry.on(Grid([np.linspace(0, 1, 18) ** 1.1, *even([3, 10])]))
    summation = build_sum(geometry, levels, 1, 5)
    assert type(summation) is FilteredMLMI
    g = torch.randn(geometry.sources.size, 3, 2, dtype=torch.float64)
    product = summation.product(singular, g).flatten(0, 1)
    matrix = summation.factors(singular, CPU).multiplied_out().coarsest
    assert relative(matrix @ g.flatten(0, 1).numpy(), product) < 1e-12
    truth = torch.einsum("xyoi,yib->xob", all_pairs(multilinear, geometry), g)
    assert relative(summation.product(multilinear, g), truth) < 1e-11


def test_filtering_lowers_the_error_for_laplaces_kernel():
    def kernel(x, y):
        return 1 / (x - y).norm(dim=1).clamp(min=0.02).float()[:, None, None]

    geometry = Geometry.on(Grid(even([17] * 3)))
    y = torch.tensor(geometry.sources.points)
    g, rows = (2 * torch.pi * y).sin().prod(1).float(), torch.randperm(len(y))[:100]
    truth = torch.stack([kernel(y[row].expand_as(y), y).flatten() @ g for row in rows])
    plain, filtered = (
        relative(
            build_sum(geometry, 1, 3, order).factors(kernel, CPU).rows(rows.numpy()) @ g.numpy(),
            truth,
        )
        for order in (4, 5)
    )
    assert filtered < plain / 1.5


@given(st.data())
def test_windows_give_the_product_of_whole_rows_with_any_settings(data):
    shape = data.draw(st.lists(st.integers(9, 45), min_size=1, max_size=2))
    settings = [data.draw(st.sampled_from(s)) for s in ((1, 2, 3), (0, 1, 3, 5), (2, 4, 6, 8))]
    grid = Grid([np.linspace(0, 1, size) ** 1.2 for size in shape])
    sensors = np.vstack([np.random.default_rng(0).random((20, grid.dim)), grid.points[[0, -1]]])
    summation = build_sum(Geometry.on(grid, sensors=sensors), *settings)
    rows = torch.arange(len(sensors))
    values = torch.randn(len(rows), summation.pairs_per_row, 1, 2, dtype=torch.float64)
    g = torch.randn(grid.size, 2, 3, dtype=torch.float64)
    whole = torch.einsum("xoiy,yib->xob", summation.rows_from(rows, values.movedim(1, -1)), g)
    assert relative(summation.rows_times(rows, values, summation.restricted(g)), whole) < 1e-10


@pytest.mark.parametrize("shape", [[600], [48, 48]], ids=["1d", "2d"])
def test_a_periodic_grid_is_summed_across_its_seam(shape):
    def kernel(x, y):
        chords = (torch.pi * (x - y)).sin().square().sum(1)
        return (chords + 1e-4).log()[:, None, None]

    geometry = Geometry.from_arguments(shape, periodic=True)
    summation = build_sum(geometry, None, None, 6)
    assert summation.p < 0.4 and summation.pairs_per_row < 0.4 * geometry.sources.size
    g = torch.randn(geometry.sources.size, 1, 2, dtype=torch.float64)
    truth = torch.einsum("xyoi,yib->xob", all_pairs(kernel, geometry), g)
    assert relative(summation.product(kernel, g), truth) < 1e-3
    corner = torch.tensor([0])
    y = summation.row_points(corner)[:, 0].T
    row = summation.rows_times(corner, kernel(0 * y, y)[None], summation.restricted(g))
    assert relative(row, truth[:1]) < 2e-3
