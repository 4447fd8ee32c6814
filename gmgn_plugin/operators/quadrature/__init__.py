"""Rules that turn an integral into a weighted sum. base.py has the interface."""

from collections.abc import Callable

from gmgn_plugin.operators.quadrature.base import Quadrature
from gmgn_plugin.operators.quadrature.computed import Computed
from gmgn_plugin.operators.quadrature.computed_on_mesh import ComputedOnMesh
from gmgn_plugin.operators.quadrature.layered import Layered
from gmgn_plugin.operators.quadrature.reflected import Reflected
from gmgn_plugin.operators.quadrature.trapezoid import Trapezoid
from gmgn_problems.spaces import Geometry


def _computed(geometry: Geometry) -> Quadrature:
    return (ComputedOnMesh if geometry.mesh else Computed)(geometry)


def _layered(geometry: Geometry) -> Quadrature:
    is_a_line_with_walls = geometry.dim == 1 and not (geometry.mesh or geometry.grid.wraps[0])
    return (Layered if is_a_line_with_walls else _computed)(geometry)


# By the value of model.quadrature.
QUADRATURES: dict[str, Callable[[Geometry], Quadrature]] = {
    "trapezoid": Trapezoid,
    "computed": _computed,
    "layered": _layered,
    "reflected": lambda geometry: (ComputedOnMesh if geometry.mesh else Reflected)(geometry),
}
