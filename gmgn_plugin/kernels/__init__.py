"""Kernels give values at pairs of points, and know no grid. base.py has the interface."""

from pkgutil import resolve_name

from gmgn_plugin.kernels.base import Kernel
from gmgn_problems.errors import unknown

# By the value of model.network.kernel.
KERNELS = {
    "mlp": "mlp:MLP",
    "augnn": "augnn:AugNN",
    "decaying": "decaying:Decaying",
    "equation": "equation:Equation",
    "series": "series:Series",
    "singular": "singular:Singular",
    "pairs": "regressed.pairs:OnPairs",
    "shifted": "regressed.shifted:Shifted",
}


def kernel_class(name: str) -> type[Kernel]:
    if name not in KERNELS:
        raise unknown("kernel", name, KERNELS)
    return resolve_name(f"{__name__}.{KERNELS[name]}")
