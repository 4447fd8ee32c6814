"""The Green's function of an equation on a line, u'' = p u' + q u + r f, times a constant.

With L and R the solutions for f = 0 that meet the condition at the left and at the right wall,

    G(x, y) = r(y) L(min(x, y)) R(max(x, y)) / (L R' - L' R)(y).

L and R can grow by thousands of orders of magnitude, so each is kept as exp(growth) times a bounded
phase. No layer of G is then too thin for it. survey/equation/ finds p, q and r.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy import sparse
from scipy.interpolate import BSpline, CubicSpline
from torch import Tensor, nn

from gmgn_plugin.kernels.base import Kernel, LinearPart, Prior
from gmgn_plugin.tables import Table
from gmgn_problems.errors import InputError

# The solutions are tabulated on Chebyshev points, which crowd into the layers at the walls.
NODES = -np.cos(np.linspace(0, np.pi, 4097))
SPLINE_DEGREE = 7
Rows = Sequence[Sequence[float]]


def spline_basis(t: np.ndarray, count: int) -> sparse.csr_array:
    """(point, count): B-splines on even knots in [-1, 1]. Up to eight are plain polynomials."""
    degree = min(SPLINE_DEGREE, count - 1)
    knots = np.pad(np.linspace(-1, 1, count - degree + 1), degree, mode="edge")
    return BSpline.design_matrix(t, knots, degree)


class Equation(Kernel):
    """On the domain mapped to [-1, 1]. The other parameters are those of `AugNN`.

    Parameters
    ----------
    coefficients : three lists
        Of p, q and r in `spline_basis`, all of one length.
    at_walls : two pairs
        A multiple of (u, u') at the left and at the right wall.
    """

    has_network = False

    def __init__(
        self,
        dim: int = 1,
        in_channels: int = 1,
        out_channels: int = 1,
        *,
        domain: Rows | None = None,
        coefficients: Rows = ((0,), (0,), (-1,)),
        at_walls: Rows = ((0, 1), (0, 1)),
        resolution: int | Sequence[int] = 65,
        self_term: bool = False,
        precision: str = "float32",
    ) -> None:
        super().__init__(dim, in_channels, out_channels, domain, self_term, precision)
        if dim != 1:
            raise InputError("The equation kernel is for 1D data. Use kernel=singular or augnn.")
        self.coefficients = coefficients
        self.at_walls = at_walls
        spline = CubicSpline(NODES, _factors(coefficients, at_walls))
        self._nodes = Table(NODES)
        self._cubics = Table(np.moveaxis(spline.c, 1, 0))
        self.strength = nn.Parameter(torch.ones(out_channels, in_channels))
        self.to(self.dtype)

    def with_local_terms(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        x, y = (t[0] for t in self._to_unit(x, y))
        side = (x > y).long()
        at_x, at_y = self._factors_at(x, side), self._factors_at(y, side)
        shape = (at_x[:, 0] - at_y[:, 0]).exp() * at_x[:, 1] * at_y[:, 2]
        values = self.strength * shape.to(self.dtype)[:, None, None]
        return values, torch.zeros_like(values)[:, None]

    def linear_parts(self) -> list[LinearPart]:
        return [_Strength(self)]

    def _factors_at(self, t: Tensor, side: Tensor) -> Tensor:
        nodes = self._nodes.on(t.device)
        cell = torch.searchsorted(nodes[1:-1], t.detach().contiguous())
        cubic, square, linear, constant = self._cubics.on(t.device)[cell, :, side].unbind(1)
        offset = (t - nodes[cell])[:, None]
        return ((cubic * offset + square) * offset + linear) * offset + constant


class _Strength(LinearPart):
    trained = False

    def __init__(self, kernel: Equation) -> None:
        self._kernel = kernel

    def basis(self) -> Kernel:
        kernel = self._kernel
        return Equation(
            domain=kernel.box.tolist(),
            coefficients=kernel.coefficients,
            at_walls=kernel.at_walls,
            precision="float64",
        ).to(kernel.device)

    def prior(self, **options: object) -> Prior:
        return np.eye(1)

    @property
    def weights(self) -> Tensor:
        return self._kernel.strength.detach()[..., None].clone()

    @weights.setter
    def weights(self, weights: Tensor) -> None:
        self._kernel.strength.detach().copy_(weights[..., 0])


def _at(t: np.ndarray, coefficients: Rows) -> np.ndarray:
    values = np.array(coefficients) @ spline_basis(t.ravel(), len(coefficients[0])).T
    return values.reshape(3, *t.shape)


def _factors(coefficients: Rows, at_walls: Rows) -> np.ndarray:
    """(node, side, 3), for x left and then right of y: the growth, and the factors in x and y.

    They are scaled so that the largest G(y, y) is one.
    """
    p, q, r = _at(NODES, coefficients)
    # About how quickly a solution can change. Where p or q passes zero, its slope sets that.
    slope_p, slope_q = np.gradient([p, q], NODES, axis=1)
    rate = (q**2 + p**4 + slope_p**2 + (1 + slope_q**2) ** (2 / 3)) ** 0.25
    exponents = _exponents(coefficients)
    from_left = _solution(torch.linalg.matrix_exp(exponents), at_walls[0], rate)
    from_right = _solution(torch.linalg.matrix_exp(-exponents).flip(0), at_walls[1], rate[::-1])
    growth_l, left, slope_l = from_left.T
    growth_r, right, slope_r = from_right[::-1].T
    with np.errstate(all="ignore"):
        weight = r / (left * slope_r - slope_l * right)
        weight /= np.abs(weight * left * right).max()
    if not np.isfinite(weight).all():
        raise InputError("This equation has no Green's function. Use another kernel.")
    sides = [growth_l, left, weight * right], [growth_r, right, weight * left]
    return np.moveaxis(np.array(sides), 2, 0)


def _exponents(coefficients: Rows) -> Tensor:
    """(cell, 2, 2): each one's exponential carries (u, u') across a cell, to fourth order."""
    widths = np.diff(NODES)
    gauss_points = NODES[:-1] + widths * (0.5 + np.array([[-1], [1]]) / 12**0.5)
    system = np.zeros((*gauss_points.shape, 2, 2))
    system[..., 0, 1] = 1
    system[..., 1, 1], system[..., 1, 0] = _at(gauss_points, coefficients)[:2]
    first, second = system * widths[:, None, None]
    return torch.from_numpy((first + second) / 2 + (second @ first - first @ second) / 48**0.5)


def _solution(steps: Tensor, start: Sequence[float], rate: np.ndarray) -> np.ndarray:
    """(node, 3): its growth, and (u, u') over exp(growth)."""
    value, slope = start
    growth = 0.0
    found = []
    every_step = [[1, 0, 0, 1], *steps.flatten(1).tolist()]
    for (a, b, c, d), local_rate in zip(every_step, rate.tolist(), strict=True):
        value, slope = a * value + b * slope, c * value + d * slope
        size = math.hypot(value, slope / local_rate) or math.nan
        value = value / size
        slope = slope / size
        growth = growth + math.log(size)
        found.append((growth, value, slope))
    return np.array(found)
