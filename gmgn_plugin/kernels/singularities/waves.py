"""Helmholtz's fundamental solution. An outgoing wave is the first field plus i times the second.

2D:    -pi/2 Y_0(k r), which starts like -ln r, and J_0(k r)
3D:    cos(k r) / r and sin(k r) / r
"""

import math
from functools import partial

import numpy as np
import torch
from scipy import special
from torch import Tensor

from gmgn_plugin.kernels.singularities.base import Field, Singularity
from gmgn_plugin.kernels.singularities.laplace import logarithm
from gmgn_plugin.tables import Table

STEP = 0.01  # of the tables, in radians
FARTHEST = 12  # in half sides: beyond any image


class Waves(Singularity):
    oscillates = True

    def fields(self) -> list[Field]:
        wavenumber = self.wavenumber
        if self.dim == 3:
            return [partial(_spherical, wave, wavenumber) for wave in (torch.cos, torch.sin)]
        # Tables, as torch's Bessel functions have no derivative. Y_0 less its logarithm is smooth.
        phases = np.arange(0, FARTHEST * wavenumber + 1, STEP).clip(min=1e-9)
        smooth_part = np.log(phases / wavenumber) - math.pi / 2 * special.y0(phases)
        return [
            partial(_cylindrical, Table(smooth_part), wavenumber, True),
            partial(_cylindrical, Table(special.j0(phases)), wavenumber, False),
        ]


def _spherical(wave: Field, wavenumber: float, squared: Tensor) -> Tensor:
    return wave(wavenumber * squared.sqrt()) * squared.rsqrt()


def _cylindrical(table: Table, wavenumber: float, is_singular: bool, squared: Tensor) -> Tensor:
    smooth = table.between(squared.sqrt() * (wavenumber / STEP))
    return smooth + logarithm(squared) if is_singular else smooth
