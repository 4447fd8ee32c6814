"""Carrying a trained model to another grid or mesh.

G needs no change, but a self term does: it holds the old grid's quadrature error, which
scales with some power of h, plus any truly local term, which does not scale at all. Both are
handled by keeping the response to a constant source, T = A 1, as it was:

    c_new(x) = T(x) - sum_j w_j G(x, y_j)      on the new grid.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.module import plain, with_mesh_unpacked
from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature import Rules
from gmgn_plugin.operators.quadrature.self_term import WithSelfTerm
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.grid.hierarchy import CORRECTION_RANGE, default_levels
from gmgn_problems.errors import InputError, log
from gmgn_problems.spaces import Geometry, Grid, Sites, Space
from gmgn_problems.spaces.geometry import Vectors
from gmgn_problems.spaces.grid import MOST_MARGIN, ROUNDING
from gmgn_problems.spaces.lagrange import grid_matrix

DENSE_PAIRS = 2**22  # on a new mesh, more than this are never summed densely
OUTSIDE_CELLS = 2  # of the old mesh: a new point that is further from it is outside
# Of its side. Measured points seldom reach the walls, so new ones may pass them.
BEYOND_THE_BOX = 0.1


def new_geometry(
    old: Geometry, to_the_walls: bool, loads: str, arguments: dict[str, Any]
) -> Geometry:
    """From the arguments of `freeze`. `to_the_walls` keeps the domain's ends near a new grid."""
    given = with_mesh_unpacked(plain(arguments))
    given = {name: value for name, value in given.items() if value is not None}
    if "sensors" in given:
        sensors = sites_in(old, given.pop("sensors"), "Sensor").points
        return Geometry.on(new_geometry(old, to_the_walls, loads, given).sources, sensors=sensors)
    if not given:
        return old
    if loads == "points" and given.keys() == {"points"}:
        return Geometry.on(sites_in(old, given["points"], "Load"))
    if given.keys() & {"points", "cells", "weights", "vertices"}:
        return _on_another_mesh(old, Geometry.from_arguments(**given))
    if given.keys() == {"output_coordinates"} and not old.is_on_a_grid:
        axes = [np.array(axis, float) for axis in given["output_coordinates"]]
        return Geometry.on(old.sources, axes)
    if old.mesh:
        raise InputError("The model was trained on a mesh. Give points inside it, and any cells.")
    if old.is_at_sites:
        shape = old.resolution
        periodic = old.sources.periodic
        old = Geometry.from_arguments(shape, old.bounds.tolist(), periodic=periodic)
    return _on_another_grid(old, to_the_walls or old.grid.has_extent, **given)


def sites_in(old: Geometry, points: Vectors, name: str) -> Sites:
    """Any points of the domain. `name` is what a message calls one."""
    given = np.array(points, float)
    sites = Sites(given.reshape(len(given), -1), old.bounds, old.sources.periodic)
    sites.require_within(sites.points, name, BEYOND_THE_BOX)
    return replace(sites, locations=sites.wrapped(sites.points))


def _on_another_mesh(old: Geometry, new: Geometry) -> Geometry:
    if new.dim != old.dim or old.sources.periodic:
        raise InputError(
            f"The model is of {old.sources.describe()}, and cannot take {new.sources.describe()}. "
            "Give points in its own domain, or a grid if that is periodic."
        )
    if old.is_at_sites:  # which say nothing of the domain's shape
        sites_in(old, new.sources.points.tolist(), "Node")
        return new
    is_outside = ~old.sources.is_near(new.sources.points, OUTSIDE_CELLS) & new.sources.inside
    for node in np.flatnonzero(is_outside):
        raise InputError(
            f"Node {node}, at {new.sources.points[node].tolist()}, is outside the domain on which "
            "G was learned. G holds for that shape only, so give another mesh of it."
        )
    before, after = old.sources.volumes.sum(), new.sources.volumes.sum()
    if abs(after / before - 1) > 0.05:
        log.warning(
            "Warning: the new points stand for a volume of %.3g, and the model's for %.3g. f is "
            "taken as zero on any rest of the domain; G does not hold for another shape.",
            after,
            before,
        )
    return new


def _on_another_grid(
    old: Geometry,
    to_the_walls: bool,
    grid_shape: Sequence[int] | None = None,
    coordinates: Vectors | None = None,
    output_coordinates: Vectors | None = None,
    mask: Vectors | None = None,
) -> Geometry:
    if grid_shape is None and coordinates is None:
        coordinates = old.grid.axes
    given = grid_shape if coordinates is None else coordinates
    if not isinstance(given, Sequence) or len(given) != old.dim:
        raise InputError(f"The model is {old.dim}D. Give a list with one entry per axis.")
    if coordinates is None:
        shape = Geometry.from_arguments(grid_shape).sources.shape  # refuses a bad one
        grid_shape = None
        coordinates = old.grid.even_axes_like(shape)
    new = Geometry.from_arguments(
        grid_shape, coordinates=coordinates, output_coordinates=output_coordinates, mask=mask
    )
    one_cell = np.array([np.diff(axis).max() for axis in old.grid.axes])
    low = old.bounds[:, 0] - one_cell
    high = old.bounds[:, 1] + one_cell
    if (new.bounds[:, 0] < low).any() or (new.bounds[:, 1] > high).any():
        raise InputError(
            f"The new grid spans {new.bounds.tolist()}, but G was learned on "
            f"{old.bounds.tolist()} only. Keep the grid inside that."
        )
    sources = _with_walls_of(old.grid, new.grid) if to_the_walls else new.grid
    if mask is None and old.grid.mask is not None:
        share_inside = grid_matrix(old.grid.axes, sources.axes, 2) @ old.grid.inside
        sources = replace(sources, mask=(share_inside > 0.5 - 1e-9).reshape(sources.shape))
    return Geometry.on(sources, new.output_axes)


def _with_walls_of(old: Grid, new: Grid) -> Grid:
    """An end of the new grid that is far from the old wall is the end of a window."""
    outward = np.array([axis[[0, -1]] - axis[[1, -2]] for axis in new.axes])
    margins = (old.bounds - new.ends) / outward
    at_wall = (margins > -ROUNDING) & (margins < 1 + ROUNDING)
    domain = np.where(at_wall, old.bounds, new.ends)
    periodic = []
    for k in old.periodic:
        period = np.ptp(old.bounds[k])
        if -ROUNDING < (new.ends[k, 0] + period - new.ends[k, 1]) / outward[k, 1] < MOST_MARGIN:
            periodic.append(k)
            if not at_wall[k].all():
                domain[k] = new.ends[k, 0], new.ends[k, 0] + period
    return replace(new, domain=domain, periodic=tuple(periodic))


@torch.no_grad()
def freeze_on(
    target: Geometry,
    own: Integral,
    rules: Rules,
    loads: str | None,
    integrand: Integrand,
    offset: Tensor | None = None,
) -> FrozenOperator:
    if offset is not None:
        offset = moved(offset, own.geometry, target)
    summation = _like_sum(own.sum, target)
    quadrature = rules.on(target, loads)
    if not isinstance(quadrature, WithSelfTerm):
        return own.like_it(summation, quadrature).freeze(integrand, offset)
    if target.is_at_sites or own.geometry.is_at_sites:
        kept = WithSelfTerm(quadrature.rule, _self_term_of_a_force(own.geometry, target, integrand))
        return own.like_it(summation, kept).freeze(integrand, offset)

    if own.geometry.sensors is not None:
        # T is known everywhere, and is best interpolated from a grid.
        on_grid = Geometry.on(own.geometry.sources)
        own = own.like_it(build_sum(on_grid, *own.sum.settings), rules.on(on_grid))
    wanted = _response_to_one(own, integrand)
    wanted = resampled(wanted, own.geometry.outputs, target.outputs)
    without = own.like_it(summation, quadrature.rule)
    factors = without.factors(integrand)
    self_term = wanted - _response_to_one(without, integrand, factors)
    corrected = Integral(summation, WithSelfTerm(quadrature.rule, self_term))
    return corrected.freeze(integrand, offset, factors)


def _self_term_of_a_force(own: Geometry, target: Geometry, integrand: Integrand) -> Tensor:
    """Separate sites carry no constant density, so a force's response at its own point is kept."""
    x = target.outputs.points

    def volumes(space: Space) -> np.ndarray:
        return space.volumes[space.inside][KDTree(space.points[space.inside]).query(x)[1]]

    points = torch.tensor(x, device=integrand.device)
    self_term = integrand.self_term(integrand.values(points, points).local)
    ratios = volumes(target.sources) / volumes(own.sources)
    return self_term * self_term.new_tensor(ratios)[:, None, None]


def _like_sum(own: Sum, target: Geometry) -> Sum:
    """One whose coarsest grid is about as fine as the one that the model was trained with."""
    if target is own.geometry:
        return own
    if own.geometry.is_at_sites:
        return build_sum(target, None, None, 4)
    if not (target.is_on_a_grid and own.geometry.is_on_a_grid):
        levels = default_levels(target.sources) if own.settings.levels else 0
        levels = levels or int(target.all_pairs > DENSE_PAIRS)
        wide = max(own.settings.correction_range, CORRECTION_RANGE[target.dim])
        return build_sum(target, levels, wide, 4)
    refinement = min(np.divide(target.sources.shape, own.geometry.sources.shape))
    levels = max(0, own.settings.levels + round(np.log2(refinement)))
    correction_range = max(own.settings.correction_range, CORRECTION_RANGE[target.dim])
    # In 3D the range costs its cube in memory, which the added levels can spare.
    widened_in_3d = target.dim == 3 and correction_range > CORRECTION_RANGE[3]
    lean_levels = max(0, levels - own.settings.levels) if widened_in_3d else 0
    return build_sum(target, levels, correction_range, max(4, own.settings.order), lean_levels)


def _response_to_one(
    integral: Integral, integrand: Integrand, factors: Factors | None = None
) -> Tensor:
    """(points, out, in): u for a density of 1 in each channel in turn."""
    apply = integral.freeze(integrand, factors=factors)
    sources = apply.geometry.sources
    identity = torch.eye(apply.in_channels, dtype=integrand.dtype, device=integrand.device)
    ones = identity[..., None] * identity.new_tensor(integral.quadrature.unit_density)
    return apply(ones.unflatten(2, sources.shape)).flatten(2).permute(2, 1, 0)


def zero_operator(target: Geometry, integrand: Integrand) -> FrozenOperator:
    """With the integrand's channels: one level of empty matrices, around a single entry."""
    point = torch.tensor(target.sources.points[:1], device=integrand.device)
    like = integrand.kernel(point, point)[0].cpu().numpy()
    rows = target.outputs.size * like.shape[0]
    columns = target.sources.size * like.shape[1]
    matrices = [sparse.csr_array(shape) for shape in ((1, columns), (rows, columns), (rows, 1))]
    return FrozenOperator(matrices, np.zeros((1, 1), like.dtype), target).to(integrand.device)


def moved(offset: Tensor, own: Geometry, target: Geometry) -> Tensor:
    """A response (out, *outputs)."""
    values = resampled(offset.flatten(1).T, own.outputs, target.outputs)
    return values.T.reshape(-1, *target.outputs.shape)


def resampled(field: Tensor, old: Space, new: Space) -> Tensor:
    """A field shaped (points, ...)."""
    if new is old:
        return field
    if not field.numel():
        return field.new_zeros(new.size, *field.shape[1:])
    precise = field.flatten(1).cpu().to(torch.promote_types(field.dtype, torch.float64))
    values = old.interpolate(precise.numpy(), new)
    return field.new_tensor(values * new.inside[:, None]).view(new.size, *field.shape[1:])
