"""The field of a point source in free space, as a function of r^2.

    Laplace:      -ln r in 2D, and 1 / r in 3D
    waves, 2D:    -pi/2 Y_0(k r), which starts like -ln r, and J_0(k r)
    waves, 3D:    cos(k r) / r and sin(k r) / r

An outgoing wave is the first plus i times the second.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gmgn_plugin.tables import Table

PointSource = Callable[[Tensor], Tensor]
STEP, FARTHEST = 0.01, 12  # of the tables: in radians, and in half sides


def point_sources(dim: int, wavenumber: float) -> list[PointSource]:
    """The singular one first. `wavenumber` is per half side."""
    if not wavenumber:
        return [_logarithm if dim == 2 else torch.rsqrt]
    if dim == 3:
        return [partial(_spherical, wave, wavenumber) for wave in (torch.cos, torch.sin)]
    # Tables, as torch's Bessel functions have no derivative. Y_0 less its logarithm is smooth.
    phases = np.arange(0, FARTHEST * wavenumber + 1, STEP).clip(min=1e-9)
    smooth_part = np.log(phases / wavenumber) - math.pi / 2 * special.y0(phases)
    return [
        partial(_cylindrical, Table(smooth_part), wavenumber, True),
        partial(_cylindrical, Table(special.j0(phases)), wavenumber, False),
    ]


def _logarithm(squared: Tensor) -> Tensor:
    return squared.log() * -0.5


def _spherical(wave: PointSource, wavenumber: float, squared: Tensor) -> Tensor:
    return wave(wavenumber * squared.sqrt()) * squared.rsqrt()


def _cylindrical(table: Table, wavenumber: float, is_singular: bool, squared: Tensor) -> Tensor:
    position = (squared.sqrt() * (wavenumber / STEP)).nan_to_num().clamp(max=len(table) - 2)
    below, values = position.detach().floor(), table.like(squared)
    index = below.long()
    smooth = torch.lerp(values[index], values[index + 1], position - below)
    return smooth + _logarithm(squared) if is_singular else smooth
