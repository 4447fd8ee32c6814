"""MLMI for any kernel, as a PhysicsNeMo module. sums/grid/multilevel.py has the mathematics."""

from collections.abc import Sequence
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.fields import apply_in_kind, as_tensor, by_linearity, check_shape
from gmgn_plugin.module import Module, full_precision, geometry_from
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.integrand import FunctionIntegrand, Integrand, KernelFunction
from gmgn_plugin.operators.quadrature.trapezoid import Trapezoid
from gmgn_plugin.operators.sums import build_sum
from gmgn_problems.errors import InputError
from gmgn_problems.spaces.geometry import Vectors


class MLMI(Module):
    """Integrates a kernel that is smooth off its diagonal from O(n) of its values.

    Parameters
    ----------
    grid_shape : list of int
        Points per axis of an even grid, ends included.
    domain : list of [low, high], optional
        By default the unit interval, square or cube.
    levels : int, optional
        Coarsenings, the paper's k; 0 is the dense sum. By default chosen from the grid.
    correction_range : int, optional
        The paper's m, in coarse cells. By default 7, 4 and 2 in 1D, 2D and 3D.
    order : int
        Of the interpolation: 2 (linear), 4 (cubic), 6 or 8. In 3D, 5 is cubic less its mean error.
    coordinates : list of vectors, optional
        f's grid, evenly spaced or not, in place of `grid_shape` and `domain`.
    output_coordinates : list of vectors, optional
        u's grid, if it is not f's.
    mask : array of bool, optional
        True at the points of f's grid that are inside the domain.
    points : array (nodes, dim), or a ``physicsnemo.mesh.Mesh``, optional
        In place of a grid, in 2D or 3D. Fields are then (batch, channels, nodes).
    cells : array (cells, dim + 1), optional
        Triangles or tetrahedra. Without them the points are triangulated, if need be.
    weights : array (nodes,), optional
        The quadrature's. By default each cell's volume is shared among its corners.
    precision : str
        "float32" or "float64".

    Forward
    -------
    kernel : callable
        From x and y, each (points, dim), to (points,) or (points, out, in).
    f : Tensor
        (batch, in, *grid).

    Outputs
    -------
    Tensor
        The trapezoid rule for the integral of G(x, y) f(y), shaped (batch, out, *grid).

    Examples
    --------
    >>> import torch
    >>> from gmgn_plugin import MLMI
    >>> u = MLMI([1025])(lambda x, y: torch.minimum(x, y) - x * y, torch.ones(1, 1, 1025))
    >>> round(u.max().item(), 4)
    0.125
    """

    def __init__(
        self,
        grid_shape: Sequence[int] | None = None,
        domain: Vectors | None = None,
        *,
        levels: int | None = None,
        correction_range: int | None = None,
        order: int = 4,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        mask: Vectors | None = None,
        points: Vectors | None = None,
        cells: Vectors | None = None,
        weights: Vectors | None = None,
        precision: str = "float32",
    ) -> None:
        super().__init__(precision)
        geometry = geometry_from(
            grid_shape=grid_shape,
            domain=domain,
            coordinates=coordinates,
            output_coordinates=output_coordinates,
            mask=mask,
            points=points,
            cells=cells,
            weights=weights,
        )
        summation = build_sum(geometry, levels, correction_range, order)
        self.integral = Integral(summation, Trapezoid(geometry))
        self.levels, self.correction_range = summation.settings[:2]

    def _current_arguments(self) -> dict[str, Any]:
        chosen = {"levels": self.levels, "correction_range": self.correction_range}
        return super()._current_arguments() | chosen

    @property
    def p(self) -> float:
        """The share of all pairs of grid points at which the kernel is evaluated."""
        return self.integral.sum.p

    @from_the_host
    def forward(
        self, kernel: KernelFunction, f: Float[Tensor, "batch in *sources"]
    ) -> Float[Tensor, "batch out *outputs"]:
        def integrate(f: Tensor) -> Tensor:
            sources = self.integral.geometry.sources
            check_shape(f, f.shape[1] if f.ndim == 2 + len(sources.shape) else 1, sources.shape)
            f = f.to(torch.promote_types(f.dtype, self.dtype))
            with full_precision(f.device):
                return self.integral(_standardised(kernel, f.device, f.dtype), f)

        return apply_in_kind(lambda f: by_linearity(integrate, f), f, self.device)

    @from_the_host
    def freeze(self, kernel: KernelFunction) -> FrozenOperator:
        """Evaluate `kernel` once, and return an operator that never calls it again.

        Examples
        --------
        >>> import torch
        >>> from gmgn_plugin import MLMI
        >>> operator = MLMI([1025]).freeze(lambda x, y: torch.minimum(x, y) - x * y)
        >>> round(operator(torch.ones(1, 1, 1025)).max().item(), 4)
        0.125
        """
        with full_precision(self.device):
            return self.integral.freeze(_standardised(kernel, self.device, self.dtype))


def _standardised(kernel: KernelFunction, device: torch.device, dtype: torch.dtype) -> Integrand:
    def values(x: Tensor, y: Tensor) -> Tensor:
        g = as_tensor(kernel(x.to(dtype).contiguous(), y.to(dtype).contiguous()))
        if g.shape in ((len(x),), (len(x), 1)):
            g = g.reshape(-1, 1, 1)
        if g.ndim != 3 or len(g) != len(x) or g.is_complex():
            raise InputError(
                f"The kernel gave {g.dtype} values shaped {tuple(g.shape)} for {len(x)} pairs. "
                "It must return real values, shaped (points,) or (points, out, in)."
            )
        return g.to(dtype)

    return FunctionIntegrand(values, device)
