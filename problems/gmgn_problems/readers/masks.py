"""The domain: from a mask, or from the points at which f is never given."""

import numpy as np

from gmgn_problems.errors import InputError, guess, left_out
from gmgn_problems.readers.placement import Placed, ascending, place
from gmgn_problems.readers.variables import Variable


def from_variable(variable: Variable, source: Placed, coordinates: list[np.ndarray]) -> np.ndarray:
    """On f's grid, once that is sorted."""
    shape = source.values.shape[2:]
    order = source.file_order
    values = np.squeeze(np.nan_to_num(variable.load_real())) != 0
    if order and values.shape == order.shape:
        return values.ravel()[order.flat].reshape(shape)
    placed = place(values[None, None] * 1.0, coordinates, shape)
    if placed is None or placed.values.shape[2:] != shape:
        raise InputError(f"The mask is shaped {variable.shape}. Give it f's grid, {shape}.")
    return ascending(placed).values[0, 0] != 0


def settled(mask: np.ndarray | None, f: np.ndarray) -> np.ndarray | None:
    """The mask, checked against f (sample, channel, *grid)."""
    if mask is None:
        if len(f) < 2 or f.ndim < 4:
            return None
        missing = np.isnan(f[0]).all(0)
        if not missing.any() or missing.all() or not np.isnan(f[..., missing]).all():
            return None
        guess("the %d points where f is always NaN are outside the domain.", missing.sum())
        return ~missing
    has_data = (np.nan_to_num(f[:16]) != 0).any((0, 1))
    if not mask.all() and not has_data[mask].any() and has_data[~mask].any():
        guess("the mask marks the outside, since f is empty wherever it is set.")
        return ~mask
    if has_data[~mask].any():
        guess("the mask is non-zero inside. If it marks the outside, invert it.")
    return mask


def zero_outside(values: np.ndarray, mask: np.ndarray, name: str) -> np.ndarray:
    """In place."""
    if count := np.count_nonzero(np.nan_to_num(values[..., ~mask]).any((0, 1))):
        left_out("%s at %d point(s) outside the domain, where its values are dropped.", name, count)
    values[..., ~mask] = 0
    return values
