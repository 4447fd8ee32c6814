"""Rules that turn an integral into a weighted sum. base.py has the interface."""

from collections.abc import Callable
from functools import partial

from gmgn_plugin.operators.quadrature.base import Quadrature
from gmgn_plugin.operators.quadrature.cellwise import Cellwise
from gmgn_plugin.operators.quadrature.computed import Computed
from gmgn_plugin.operators.quadrature.computed_on_mesh import ComputedOnMesh
from gmgn_plugin.operators.quadrature.layered import Layered, Piecewise
from gmgn_plugin.operators.quadrature.reflected import Reflected
from gmgn_plugin.operators.quadrature.trapezoid import Trapezoid
from gmgn_problems.spaces import Geometry


def _on_a_grid(rule: type[Computed], geometry: Geometry, power: float | None = None) -> Quadrature:
    return (ComputedOnMesh if geometry.mesh else rule)(geometry, power)


def _on_a_line(rule: type[Layered], geometry: Geometry, power: float | None = None) -> Quadrature:
    is_a_line_with_walls = geometry.dim == 1 and not (geometry.mesh or geometry.grid.wraps[0])
    return _on_a_grid(rule if is_a_line_with_walls else Computed, geometry, power)


# By the value of model.quadrature. Each takes the arguments of `Quadrature`.
QUADRATURES: dict[str, Callable[..., Quadrature]] = {
    "trapezoid": Trapezoid,
    "computed": partial(_on_a_grid, Computed),
    "layered": partial(_on_a_line, Layered),
    "piecewise": partial(_on_a_line, Piecewise),
    "reflected": partial(_on_a_grid, Reflected),
    "cells": partial(_on_a_grid, Cellwise),
}
