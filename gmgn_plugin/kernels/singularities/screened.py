"""The fundamental solution of -laplace u + u: K_0(r) in 2D, and exp(-r) / r in 3D."""

from functools import partial

import numpy as np
from scipy.special import k0e
from torch import Tensor

from gmgn_plugin.kernels.singularities.base import Field, Singularity
from gmgn_plugin.tables import Table

# Of ln r^2, for the table of exp(r) K_0(r). torch's own Bessel functions have no derivative.
LOWEST = -40
HIGHEST = 14
STEP = 0.01


class Screened(Singularity, is_named=False):
    def fields(self) -> list[Field]:
        if self.dim == 3:
            return [_yukawa]
        return [partial(_bessel, Table(k0e(np.exp(np.arange(LOWEST, HIGHEST, STEP) / 2))))]


def _yukawa(squared: Tensor) -> Tensor:
    return (-squared.sqrt()).exp() * squared.rsqrt()


def _bessel(table: Table, squared: Tensor) -> Tensor:
    return table.between((squared.log() - LOWEST) / STEP) * (-squared.sqrt()).exp()
