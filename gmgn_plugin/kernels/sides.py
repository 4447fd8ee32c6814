"""On which side of the plane s = sum_i (x_i - y_i) = 0 a pair lies, up to rounding."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import hardshrink


class Sides:
    """For points in `box`, shaped (dim, 2)."""

    def __init__(self, box: np.ndarray) -> None:
        # The largest coordinates, in half sides: their rounding errors grow with this.
        self._magnitude = float((2 * np.abs(box).max(1) / np.ptp(box, axis=1)).sum())
        self._dim = len(box)

    def of(self, offset: Tensor, given_as: torch.dtype) -> Tensor:
        """The sign of s, from x - y (dim, points) in half sides; 0 within rounding of the plane."""
        precision = given_as if given_as.is_floating_point else torch.float64
        error = torch.finfo(precision).eps * self._magnitude
        # A grid may have been stored in single precision; only in 1D can it be finer than that.
        tolerance = max(2 * error, 1e-6) if self._dim > 1 else error / 4 + 1e-12
        return hardshrink(offset.sum(0) if len(offset) > 1 else offset[0], tolerance).sign()
