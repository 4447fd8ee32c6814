"""A source in a strong drift, which draws G out into a plume.

With a velocity v, and lengths and products in the medium's metric, the fundamental solution is

    exp(v . (x - y)) Phi(kappa r),        kappa^2 = |v|^2 + loss,

where Phi is that of -laplace u + u. An image has its own r, and the same exponential. The velocity
is taken midway between x and y: an affine start, plus what the networks add.
"""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from gmgn_plugin.kernels.images import Coordinates, Metric
from gmgn_plugin.kernels.singularities.base import Field
from gmgn_problems.errors import InputError

STRIDE = 0.25  # of the typical speed: what a network's output of 1 adds
LARGEST_EXPONENT = 80  # that single precision holds


class Drift:
    def __init__(self, affine: Sequence[Sequence[float]], units: np.ndarray) -> None:
        """`affine` is the kernel's option. `units` are each axis's length in the kernel's own."""
        dim = len(units)
        if np.shape(affine) != (dim, dim + 1):
            raise InputError(f"drift needs {dim} rows of {dim + 1} numbers.")
        start = np.array(affine) * units[:, None]
        self._start = start.tolist()
        self._stride = STRIDE * float(np.linalg.norm(start))
        self.count = dim + 1  # of its terms: the change of v, and the logarithm of the loss

    def carried(
        self,
        field: Field,
        x: Coordinates,
        y: Coordinates,
        offsets: Coordinates,
        metric: Metric,
        terms: Tensor,
    ) -> tuple[Field, Tensor]:
        """Phi(kappa r) as a function of r^2, and the exponential."""
        *changes, log_loss = terms.unbind()
        middle = [(x[axis] + y[axis]) / 2 for axis in range(len(changes))]
        velocity = [
            sum((c * t for c, t in zip(slopes, middle, strict=True)), mean + self._stride * change)
            for (mean, *slopes), change in zip(self._start, changes, strict=True)
        ]
        kappa_squared = metric.squared_length(velocity, velocity) + log_loss.exp()
        exponent = metric.product(velocity, offsets).clamp(max=LARGEST_EXPONENT)
        return lambda squared: field(kappa_squared * squared), exponent.exp()
