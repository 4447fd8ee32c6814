"""The computed quadrature, for sources that vanish on walls where u does.

Both f and G then go on through a wall as odd functions, so their product is even. Stencils use the
nodes' mirror images and stay centred, and on an even grid the weights are the trapezoid rule's.
One-sided stencils would lose that accuracy for sources with few points a wavelength.

For a source that does not vanish on the walls, this rule is of second order.
"""

import numpy as np

from gmgn_plugin.operators.quadrature.axis_rule import AxisRule
from gmgn_plugin.operators.quadrature.computed import Computed


class ReflectedAxisRule(AxisRule):
    def _stencil_nodes(self, nodes: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        below = np.flatnonzero(nodes > self.low + tolerance)[::-1]
        above = np.flatnonzero(nodes < self.high - tolerance)[::-1]
        unfolded = np.concatenate(
            [2 * self.low - nodes[below], nodes, 2 * self.high - nodes[above]]
        )
        return unfolded, np.concatenate([below, np.arange(len(nodes)), above])

    def _signs(self, points: np.ndarray) -> np.ndarray:
        is_beyond = (points < self.low) | (points > self.high)
        return np.where(is_beyond & (not self.periodic), -1.0, 1.0)

    def one_sided_cells(self) -> int:
        return 0


class Reflected(Computed):
    axis_rule = ReflectedAxisRule
