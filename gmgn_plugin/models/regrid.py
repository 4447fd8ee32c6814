"""Carrying a trained model to another grid.

G needs no change, but the self term does: it holds the old grid's quadrature error, which
scales with some power of h, plus any truly local term, which does not scale at all. Both are
handled by keeping the response to a constant source, T = A 1, as it was:

    c_new(x) = T(x) - sum_j w_j G(x, y_j)      on the new grid.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy import ndimage
from scipy.interpolate import RBFInterpolator
from torch import Tensor

from gmgn_plugin.operators.dense import Kernel
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.grid import Geometry, Vectors
from gmgn_plugin.operators.hierarchy import CORRECTION_RANGE
from gmgn_plugin.operators.integrator import Integrator
from gmgn_plugin.operators.interpolation import grid_matrix
from gmgn_problems.errors import InputError


def integrator_for(
    own: Integrator,
    grid_shape: Sequence[int] | None,
    coordinates: Vectors | None,
    output_coordinates: Vectors | None,
    mask: Vectors | None,
) -> Integrator:
    old = own.geometry
    if grid_shape is None and coordinates is None:
        coordinates = old.sources
    given = grid_shape if coordinates is None else coordinates
    if not isinstance(given, Sequence) or len(given) != old.dim:
        raise InputError(f"The model is {old.dim}D. Give a list with one entry per axis.")
    domain = None if grid_shape is None else [(axis[0], axis[-1]) for axis in old.sources]
    new = Geometry.from_arguments(grid_shape, domain, coordinates, output_coordinates, None, mask)
    slack = np.array([[-np.diff(axis).max(), np.diff(axis).max()] for axis in old.sources])
    if (
        np.abs(new.bounds - old.bounds.mean(1)[:, None])
        > np.ptp(old.bounds + slack, 1)[:, None] / 2
    ).any():
        raise InputError(
            f"The new grid spans {new.bounds.tolist()}, but G was learned on "
            f"{old.bounds.tolist()} only. Keep the grid inside that."
        )
    if mask is None and old.mask is not None:
        inside = grid_matrix(old.sources, new.sources, 2) @ old.mask.ravel() > 0.5 - 1e-9
        new = Geometry(new.sources, new.outputs, mask=inside.reshape(new.source_shape))
    # Keep the coarsest grid about as fine as the one that the model was trained with.
    refinement = min(len(a) / len(b) for a, b in zip(new.sources, old.sources, strict=True))
    levels = max(0, own.levels + round(np.log2(refinement)))
    return Integrator(new, levels, max(own.correction_range, CORRECTION_RANGE[old.dim]), 4)


def freeze_on(
    target: Integrator,
    own: Integrator,
    kernel: Kernel,
    self_term: Callable[[Integrator], Tensor | None],
    offset: Tensor,
) -> FrozenOperator:
    factors, old, new = target.factors(kernel), own.geometry, target.geometry
    local = self_term(own)
    if local is not None:
        if old.outputs is None:  # T is known everywhere, and is best interpolated from a grid
            on_grid = Geometry(old.sources, old.sources, mask=old.mask)
            own = Integrator(on_grid, own.levels, own.correction_range, own.order).to(offset.device)
        before = _response_to_one(own.freeze(own.factors(kernel), self_term(own)), own, local)
        after = _response_to_one(target.freeze(factors), target, local)
        local = _resample(before, own.geometry, new) - after
    if not offset.any():
        return target.freeze(factors, local)
    moved = _resample(offset.flatten(1).T, old, new).T.reshape(-1, *new.output_shape)
    return target.freeze(factors, local, moved)


def _response_to_one(apply: FrozenOperator, integrator: Integrator, like: Tensor) -> Tensor:
    """(points, out, in): u for f = 1 in each channel in turn."""
    identity = torch.eye(like.shape[2], dtype=like.dtype, device=like.device)
    ones = identity[..., None].expand(-1, -1, len(integrator.geometry.source_weights))
    return apply(ones.unflatten(2, integrator.source_shape)).flatten(2).permute(2, 1, 0)


def _resample(field: Tensor, old: Geometry, new: Geometry) -> Tensor:
    """A field (points, ...) from the old output points to the new."""
    values = field.flatten(1).cpu().double().numpy()
    if old.outputs is None:
        known, first = np.unique(old.output_points, axis=0, return_index=True)
        low, extent = old.bounds[:, 0], np.ptp(old.bounds, axis=1)
        spline = RBFInterpolator(
            (known - low) / extent, values[first], neighbors=64, kernel="cubic"
        )
        values = spline((new.output_points - low) / extent)
    else:
        outside = ~old.output_mask.reshape(old.output_shape)
        if outside.any():  # continue the field past the mask, where stencils reach
            nearest = ndimage.distance_transform_edt(outside, None, False, True)
            values = values[np.ravel_multi_index(tuple(nearest), outside.shape).ravel()]
        values = grid_matrix(old.outputs, new.outputs or [], 4) @ values
    return field.new_tensor(values * new.output_mask[:, None]).view(-1, *field.shape[1:])
