"""Rules that turn an integral into a weighted sum. base.py has the interface."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from gmgn_plugin.operators.quadrature.base import Quadrature
from gmgn_plugin.operators.quadrature.cellwise import Cellwise
from gmgn_plugin.operators.quadrature.cellwise_on_mesh import CellwiseOnMesh
from gmgn_plugin.operators.quadrature.computed import Computed
from gmgn_plugin.operators.quadrature.computed_on_mesh import ComputedOnMesh
from gmgn_plugin.operators.quadrature.layered import Layered, Piecewise
from gmgn_plugin.operators.quadrature.point_loads import PointLoads
from gmgn_plugin.operators.quadrature.reflected import Reflected
from gmgn_plugin.operators.quadrature.self_term import WithSelfTerm
from gmgn_plugin.operators.quadrature.trapezoid import Trapezoid
from gmgn_problems.errors import InputError
from gmgn_problems.loads import LOADS
from gmgn_problems.spaces import Geometry


def _on_a_grid(rule: type[Computed], geometry: Geometry, power: float | None = None) -> Quadrature:
    return (ComputedOnMesh if geometry.mesh else rule)(geometry, power)


def _by_cells(geometry: Geometry, power: float | None = None) -> Quadrature:
    return (CellwiseOnMesh if geometry.mesh else Cellwise)(geometry, power)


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
    "cells": _by_cells,
    "points": PointLoads,
}


class Rules(NamedTuple):
    """A model's quadrature, as it carries over to other points and other kinds of load."""

    name: str
    power: float | None  # of the singularity
    self_term: bool

    def on(self, geometry: Geometry, loads: str | None = None) -> Quadrature:
        name = loads or self.name
        if loads == "density":
            name = "computed" if self.name in LOADS else self.name
        if geometry.is_at_sites and name != "points":
            raise InputError("Separate sites take only point loads. Give a grid or a mesh.")
        rule = QUADRATURES[name](geometry, self.power)
        return WithSelfTerm(rule) if self.self_term else rule
