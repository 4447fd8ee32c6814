"""Carrying a trained model to another grid.

G needs no change, but a self term does: it holds the old grid's quadrature error, which
scales with some power of h, plus any truly local term, which does not scale at all. Both are
handled by keeping the response to a constant source, T = A 1, as it was:

    c_new(x) = T(x) - sum_j w_j G(x, y_j)      on the new grid.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.models.scaled_kernel import ScaledKernel
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.quadrature.base import Quadrature
from gmgn_plugin.operators.quadrature.self_term import WithSelfTerm
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.grid.hierarchy import CORRECTION_RANGE
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry, Grid, Space
from gmgn_problems.spaces.geometry import Vectors
from gmgn_problems.spaces.lagrange import grid_matrix


def new_geometry(
    old: Geometry,
    grid_shape: Sequence[int] | None,
    coordinates: Vectors | None,
    output_coordinates: Vectors | None,
    mask: Vectors | None,
) -> Geometry:
    """From the arguments of `freeze`."""
    if grid_shape is None and coordinates is None:
        coordinates = old.sources.axes
    given = grid_shape if coordinates is None else coordinates
    if not isinstance(given, Sequence) or len(given) != old.dim:
        raise InputError(f"The model is {old.dim}D. Give a list with one entry per axis.")
    new = Geometry.from_arguments(
        grid_shape,
        None if grid_shape is None else old.sources.bounds.tolist(),
        coordinates=coordinates,
        output_coordinates=output_coordinates,
        mask=mask,
    )
    one_cell = np.array([np.diff(axis).max() for axis in old.sources.axes])
    low, high = old.bounds[:, 0] - one_cell, old.bounds[:, 1] + one_cell
    if (new.bounds[:, 0] < low).any() or (new.bounds[:, 1] > high).any():
        raise InputError(
            f"The new grid spans {new.bounds.tolist()}, but G was learned on "
            f"{old.bounds.tolist()} only. Keep the grid inside that."
        )
    if mask is not None or old.sources.mask is None:
        return new
    share_inside = grid_matrix(old.sources.axes, new.sources.axes, 2) @ old.sources.inside
    resampled = (share_inside > 0.5 - 1e-9).reshape(new.sources.shape)
    return Geometry.on(Grid(new.sources.axes, resampled), new.output_axes)


def freeze_on(
    target: Geometry,
    own: Integral,
    quadrature_on: Callable[[Geometry], Quadrature],
    integrand: ScaledKernel,
    offset: Tensor | None,
) -> FrozenOperator:
    if offset is not None:
        moved = _resample(offset.flatten(1).T, own.geometry.outputs, target.outputs)
        offset = moved.T.reshape(-1, *target.outputs.shape)
    summation, quadrature = _like_sum(own.sum, target), quadrature_on(target)
    if not isinstance(quadrature, WithSelfTerm):
        return Integral(summation, quadrature).freeze(integrand, offset)

    if own.geometry.sensors is not None:
        # T is known everywhere, and is best interpolated from a grid.
        on_grid = Geometry.on(own.geometry.sources)
        own = Integral(build_sum(on_grid, *own.sum.settings), quadrature_on(on_grid))
    wanted = _response_to_one(own.freeze(integrand), integrand)
    wanted = _resample(wanted, own.geometry.outputs, target.outputs)
    without = Integral(summation, quadrature.rule)
    factors = without.factors(integrand)
    self_term = wanted - _response_to_one(without.freeze(integrand, factors=factors), integrand)
    corrected = Integral(summation, WithSelfTerm(quadrature.rule, self_term))
    return corrected.freeze(integrand, offset, factors)


def _like_sum(own: Sum, target: Geometry) -> Sum:
    """One whose coarsest grid is about as fine as the one that the model was trained with."""
    refinement = min(np.divide(target.sources.shape, own.geometry.sources.shape))
    levels = max(0, own.settings.levels + round(np.log2(refinement)))
    correction_range = max(own.settings.correction_range, CORRECTION_RANGE[target.dim])
    return build_sum(target, levels, correction_range, 4)


def _response_to_one(apply: FrozenOperator, integrand: ScaledKernel) -> Tensor:
    """(points, out, in): u for f = 1 in each channel in turn."""
    sources, gain = apply.geometry.sources, integrand.gain
    identity = torch.eye(gain.shape[1], dtype=gain.dtype, device=gain.device)
    ones = identity[..., None].expand(-1, -1, sources.size).unflatten(2, sources.shape)
    return apply(ones).flatten(2).permute(2, 1, 0)


def _resample(field: Tensor, old: Space, new: Space) -> Tensor:
    """A field shaped (points, ...)."""
    values = old.interpolate(field.flatten(1).cpu().double().numpy(), new)
    return field.new_tensor(values * new.inside[:, None]).view(-1, *field.shape[1:])
