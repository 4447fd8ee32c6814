"""Rules that turn an integral into a weighted sum. base.py has the interface."""

from collections.abc import Callable

from gmgn_plugin.operators.quadrature.base import Quadrature
from gmgn_plugin.operators.quadrature.computed import Computed
from gmgn_plugin.operators.quadrature.computed_on_mesh import ComputedOnMesh
from gmgn_plugin.operators.quadrature.reflected import Reflected
from gmgn_plugin.operators.quadrature.trapezoid import Trapezoid
from gmgn_problems.spaces import Geometry

# By the value of model.quadrature.
QUADRATURES: dict[str, Callable[[Geometry], Quadrature]] = {
    "trapezoid": Trapezoid,
    "computed": lambda geometry: (ComputedOnMesh if geometry.mesh else Computed)(geometry),
    "reflected": lambda geometry: (ComputedOnMesh if geometry.mesh else Reflected)(geometry),
}
