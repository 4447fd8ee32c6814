"""What every `Quadrature` promises, against closed forms. A new one adds a subclass."""

import numpy as np
import pytest
import torch
from scipy import special
from scipy.spatial import Delaunay

from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.integrand import FunctionIntegrand, Integrand, Values
from gmgn_plugin.operators.quadrature import QUADRATURES
from gmgn_plugin.operators.quadrature.cell_rule import cell_rule
from gmgn_plugin.operators.quadrature.cellwise import Cellwise
from gmgn_plugin.operators.quadrature.computed import Computed
from gmgn_plugin.operators.quadrature.computed_on_mesh import ComputedOnMesh
from gmgn_plugin.operators.quadrature.layered import Layered, Piecewise
from gmgn_plugin.operators.quadrature.reflected import Reflected
from gmgn_plugin.operators.quadrature.self_term import WithSelfTerm
from gmgn_plugin.operators.quadrature.trapezoid import Trapezoid
from gmgn_plugin.operators.sums import build_sum
from gmgn_problems.spaces import Geometry, Grid, Mesh
from tests.truth import box_mesh, even, points, relative


class PoissonOnEachAxis(Integrand):
    """The product of min(x, y) - x y over the axes, with a constant self term."""

    device = torch.device("cpu")

    def __init__(self, self_term):
        self.constant = self_term

    def values(self, x, y):
        kernel = (torch.minimum(x, y) - x * y).prod(1)[:, None, None]
        return Values(kernel, torch.full_like(kernel, self.constant)[:, None])


class QuadratureContract:
    order, self_term = 2, 0.0

    def integral(self, geometry):
        return Integral(build_sum(geometry, 0, None, 4), self.quadrature(geometry))

    def space(self, axes, mask=None):
        return Grid(axes, mask)

    @pytest.mark.parametrize("dim", [1, 2])
    @pytest.mark.parametrize("stretch", [0, 0.5])
    def test_it_converges_at_its_order(self, dim, stretch):
        def error(size):
            axis = np.linspace(0, 1, size)
            space = self.space([axis + stretch * axis * (axis - 1)] * dim)
            y = torch.tensor(space.points)
            f = (2 * y).exp().prod(1)
            u = ((1 + y * (np.e**2 - 1) - (2 * y).exp()) / 4).prod(1) + self.self_term * f
            integral = self.integral(Geometry.on(space))
            integrand = PoissonOnEachAxis(self.self_term)
            return relative(integral(integrand, f.view(1, 1, *space.shape)).flatten(), u)

        coarse, fine = error(15), error(29)
        assert coarse < 2e-2 and np.log2(coarse / fine) > self.order - 0.5

    def test_the_weights_add_up_to_the_volume(self):
        space = self.space([np.linspace(0, 2, 19) ** 2, np.linspace(-1, 1, 4)])
        volume = np.ptp(space.points, axis=0).prod()
        assert self.quadrature(Geometry.on(space)).weights.sum() == pytest.approx(volume)

    @pytest.mark.parametrize("with_sensors", [False, True])
    def test_rows_product_and_frozen_operator_agree_and_ignore_f_outside(self, with_sensors):
        space = self.space(even([12, 11]), np.add.outer(np.arange(12), np.arange(11)) < 15)
        sensors = np.random.default_rng(0).random((9, space.dim)) if with_sensors else None
        integral = self.integral(Geometry.on(space, sensors=sensors))
        integrand, rows = PoissonOnEachAxis(self.self_term), torch.tensor([8, 2, 5])
        f = torch.randn(3, 1, *space.shape, dtype=torch.float64)
        u = integral(integrand, f * torch.tensor(space.inside).view(space.shape))
        assert relative(integral(integrand, f), u) < 1e-12
        assert relative(integral.freeze(integrand)(f), u) < 1e-12
        rows = rows if with_sensors else rows + 13
        some = integral.apply_rows(integral.rows(integrand, rows), rows, f)
        assert relative(some, u.flatten(2)[:, :, rows]) < 1e-12


class TestTrapezoid(QuadratureContract):
    quadrature = Trapezoid


class TestComputed(QuadratureContract):
    quadrature, order = Computed, 4

    @pytest.mark.parametrize("stretch", [0, 0.5])
    def test_it_converges_at_its_order(self, stretch):
        """Beyond 1D that kernel has kinks along whole lines, which no Green's function has."""
        super().test_it_converges_at_its_order(1, stretch)

    @pytest.mark.parametrize("dim", [2, 3])
    def test_laplaces_singularity_against_a_gaussians_potential(self, dim):
        """Where the source has died out before the walls, the free potential is the integral."""
        grid, width = Grid(even([33] * dim, -1, 1)), 0.25
        r = np.linalg.norm(grid.points, axis=1).clip(min=1e-6) / width
        if dim == 2:
            truth = -np.pi * width**2 * (np.log(r * width) + special.exp1(r**2) / 2)
        else:
            truth = np.pi**1.5 * width**2 * special.erf(r) / r

        def kernel(x, y):
            distance = (x - y).norm(dim=1)
            distance = distance.where(distance > 0, 1)[:, None, None]
            return -distance.log() if dim == 2 else 1 / distance

        rows, f = grid.size // 2 + torch.arange(8), torch.tensor(np.exp(-(r**2)))[None, None]
        integral = self.integral(Geometry.on(grid))
        matrix = integral.rows(FunctionIntegrand(kernel, torch.device("cpu")), rows)
        assert relative(integral.apply_rows(matrix, rows, f).flatten(), truth[rows]) < 2e-4

    def test_a_line_too_long_to_store_its_rules(self, monkeypatch):
        geometry, f = Geometry.on(Grid(even([40]))), torch.randn(1, 1, 40, dtype=torch.float64)
        stored = self.integral(geometry)(PoissonOnEachAxis(0), f)
        monkeypatch.setattr("gmgn_plugin.operators.quadrature.computed.STORED_RULES", 10)
        assert relative(self.integral(geometry)(PoissonOnEachAxis(0), f), stored) < 1e-12


class TestLayered(QuadratureContract):
    quadrature, order = Layered, 4

    def space(self, axes, mask=None):
        """It is for a line."""
        return Grid([np.linspace(0, 1, 40)] if mask is not None else axes[:1])

    def test_a_layer_at_a_wall_that_is_thinner_than_a_cell(self):
        def kernel(x, y):
            return -torch.expm1(-300 * y)[..., None]

        geometry, f = Geometry.on(Grid(even([33]))), torch.ones(1, 1, 33, dtype=torch.float64)
        integrand = FunctionIntegrand(kernel, torch.device("cpu"))
        layered, plain = (
            Integral(build_sum(geometry, 0, None, 4), rule(geometry))(integrand, f)
            for rule in (self.quadrature, Computed)
        )
        u = f * (1 - 1 / 300)
        assert relative(layered, u) < min(1e-5, relative(plain, u) / 100)


class TestPiecewise(TestLayered):
    quadrature = Piecewise


class TestComputedOnMesh(QuadratureContract):
    quadrature = ComputedOnMesh

    def space(self, axes, mask=None):
        nodes = points(axes).numpy()
        return Mesh.checked(nodes, Delaunay(nodes).simplices)

    @pytest.mark.parametrize(("dim", "sides", "limit"), [(2, (15, 29), 3e-4), (3, (9, 15), 5e-3)])
    def test_it_converges_at_its_order(self, dim, sides, limit):
        """Against the potential of a Gaussian that has died out before the walls."""

        def error(side):
            nodes, cells = box_mesh(side, dim)
            geometry, width = Geometry.on(Mesh.checked(2 * nodes - 1, cells)), 0.33
            r = np.linalg.norm(2 * nodes - 1, axis=1).clip(min=1e-6) / width
            truth = np.pi**1.5 * width**2 * special.erf(r) / r
            if dim == 2:
                truth = -np.pi * width**2 * (np.log(r * width) + special.exp1(r**2) / 2)

            def kernel(x, y):
                distance = (x - y).norm(dim=1)
                distance = distance.where(distance > 0, 1)[:, None, None]
                return -distance.log() if dim == 2 else 1 / distance

            rows, f = torch.tensor(np.argsort(r)[:20]), torch.tensor(np.exp(-(r**2)))[None, None]
            integral = self.integral(geometry)
            matrix = integral.rows(FunctionIntegrand(kernel, torch.device("cpu")), rows)
            return relative(integral.apply_rows(matrix, rows, f).flatten(), truth[rows])

        coarse, fine = map(error, sides)
        assert fine < min(limit, coarse * ((sides[0] - 1) / (sides[1] - 1)) ** 2.3)


def error_for_a_power(power, side, told, dim=2, on_a_mesh=False):
    """Of the integral of r^p exp(-r^2 / w^2), with r measured from the most central node."""

    def kernel(x, y):
        distance = (x - y).norm(dim=1)
        return distance.where(distance > 0, 1)[:, None, None] ** power

    space, width = Grid(even([side] * dim, -1, 1)), 0.25
    if on_a_mesh:
        nodes, cells = box_mesh(side, dim)
        space = Mesh.checked(2 * nodes - 1, cells)
    geometry, row = Geometry.on(space), np.square(space.points).sum(1).argmin()
    f = np.exp(-np.square((space.points - space.points[row]) / width).sum(1))
    integral = Integral(build_sum(geometry, 0, None, 4), QUADRATURES["computed"](geometry, told))
    rows = torch.tensor([row])
    matrix = integral.rows(FunctionIntegrand(kernel, torch.device("cpu")), rows)
    exact = np.pi ** (dim / 2) * width ** (power + dim) * special.poch(dim / 2, power / 2)
    return abs(integral.apply_rows(matrix, rows, torch.tensor(f)[None, None]).item() / exact - 1)


@pytest.mark.parametrize("power", [-1.0, -1.5])
def test_a_stronger_singularity_than_laplaces_needs_only_its_power(power):
    told, untold = (error_for_a_power(power, 33, given) for given in (power, None))
    assert told < min(1e-3, untold / 5)


@pytest.mark.parametrize("power", [-1.7, -1, -0.3, 0.5, 1, 1.9])
def test_it_converges_for_any_power(power):
    coarse, fine = (error_for_a_power(power, side, power) for side in (21, 81))
    assert fine < min(2e-3, coarse / 1.5)


@pytest.mark.parametrize("above", [0.3, 1.5, 2.9])
@pytest.mark.parametrize(
    ("dim", "on_a_mesh", "sides", "limit"),
    [
        (1, False, (21, 81), 1e-5),
        (3, False, (13, 25), 3e-3),
        (2, True, (15, 57), 3e-4),
        pytest.param(3, True, (9, 15), 2e-2, marks=pytest.mark.slow),
    ],
)
def test_so_it_does_in_other_dimensions_and_on_meshes(above, dim, on_a_mesh, sides, limit):
    """For powers this far above the least that can be integrated."""
    power = above - dim
    coarse, fine = (error_for_a_power(power, side, power, dim, on_a_mesh) for side in sides)
    assert fine < min(limit, coarse / 3)


class TestCellwise(QuadratureContract):
    quadrature = Cellwise

    @pytest.mark.parametrize("cell", [(0, 0), (1, 5), (6, 7)])
    def test_one_hot_cell_gives_the_potential_of_a_rectangle(self, cell):
        def kernel(x, y):
            distance = (x - y).norm(dim=1)
            return 1 / distance.where(distance > 0, 1)[:, None, None]

        def antiderivative(a, b):
            return a * np.arcsinh(b / abs(a)) + b * np.arcsinh(a / abs(b))

        grid = Grid([(np.arange(12) + 0.5) / 12] * 2, domain=np.array([[0.0, 1], [0, 1]]))
        f = torch.zeros(1, 1, 12, 12, dtype=torch.float64)
        f[0, 0][cell] = 1
        a, b = (np.add.outer([0, 1], k - 12 * grid.points[:, j]) / 12 for j, k in enumerate(cell))
        exact = np.diff(np.diff(antiderivative(a[:, None], b), axis=0), axis=1).ravel()
        geometry, integrand = Geometry.on(grid), FunctionIntegrand(kernel, torch.device("cpu"))
        cellwise, smooth = (
            Integral(build_sum(geometry, 0, None, 4), rule(geometry, -1))(integrand, f).flatten()
            for rule in (Cellwise, Computed)
        )
        assert relative(cellwise, exact) < min(2e-3, relative(smooth, exact) / 10)

    @pytest.mark.parametrize("count", [3, 16])
    def test_a_block_on_a_ring(self, count):
        def kernel(x, y):
            return torch.sin(np.pi * (x - y)).abs()[..., None]

        x = np.arange(count) / count
        geometry = Geometry.on(Grid([x], domain=np.array([[0.0, 1]]), periodic=(0,)))
        f = torch.tensor(x == 0).double()[None, None]
        u = self.integral(geometry)(FunctionIntegrand(kernel, torch.device("cpu")), f).flatten()
        y = (np.arange(1000) + 0.5) / 1000 / count - 0.5 / count
        assert relative(u, np.abs(np.sin(np.pi * (x[:, None] - y))).mean(1) / count) < 2e-3


class TestReflected(QuadratureContract):
    quadrature = Reflected

    @pytest.mark.parametrize("nodes", [np.linspace(0, 1, 33), (np.arange(32) + 0.5) / 32])
    def test_a_sine_of_six_points_a_wavelength(self, nodes):
        geometry = Geometry.on(Grid([nodes], domain=np.array([[0.0, 1]])))
        f = torch.tensor(np.sin(11 * np.pi * nodes))[None, None]
        reflected, one_sided = (
            Integral(build_sum(geometry, 0, None, 4), rule(geometry))(PoissonOnEachAxis(0), f)
            for rule in (Reflected, Computed)
        )
        u = f / (11 * np.pi) ** 2
        assert relative(reflected, u) < min(5e-3, relative(one_sided, u) / 10)


def test_a_meshs_weights_integrate_waves_up_to_the_walls():
    nodes, cells = box_mesh(25)
    weights = ComputedOnMesh(Geometry.on(Mesh.checked(nodes, cells))).weights
    waves = np.random.default_rng(0).uniform(-13, 13, (40, 2))
    exact = (np.expm1(1j * waves) / (1j * waves)).prod(1)
    assert relative(np.exp(1j * waves @ nodes.T) @ weights, exact) < 1e-4


class TestWithSelfTerm(QuadratureContract):
    self_term = 0.01

    def quadrature(self, geometry):
        return WithSelfTerm(Trapezoid(geometry))


def test_copies_of_a_mesh_share_one_rule_and_other_meshes_do_not():
    nodes = np.random.default_rng(0).random((60, 2))
    first, copy, doubled = (Mesh.checked(scale * nodes) for scale in (1, 1, 2))
    rule = cell_rule(first)
    assert cell_rule(copy) is rule
    assert cell_rule(doubled).weights.sum() == pytest.approx(4 * first.cell_volumes.sum())
