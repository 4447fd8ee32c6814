"""Rules that turn an integral into a weighted sum. base.py has the interface."""

from gmgn_plugin.operators.quadrature.base import Quadrature
from gmgn_plugin.operators.quadrature.computed import Computed
from gmgn_plugin.operators.quadrature.trapezoid import Trapezoid

# By the value of model.quadrature.
QUADRATURES: dict[str, type[Quadrature]] = {"trapezoid": Trapezoid, "computed": Computed}
