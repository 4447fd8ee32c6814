"""Point loads need no rule: each number in f is a whole force, so u = sum_j G(x, y_j) f_j."""

import numpy as np

from gmgn_plugin.operators.quadrature.trapezoid import Trapezoid


class PointLoads(Trapezoid):
    loads = "points"

    @property
    def weights(self) -> np.ndarray:
        return self.geometry.sources.inside.astype(float)

    @property
    def unit_density(self) -> np.ndarray:
        return self.geometry.sources.volumes
