"""The trapezoid rule with no correction, as in the paper."""

import numpy as np
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.quadrature.base import Quadrature


class Trapezoid(Quadrature):
    @property
    def weights(self) -> np.ndarray:
        return self.geometry.sources.volumes

    def correction(self, integrand: Integrand, rows: Tensor, diagonal: Tensor | None) -> None:
        return None
