"""From the option `singularity`, which is a name or a power, to a singularity and to words."""

from gmgn_plugin.kernels.singularities.base import SINGULARITIES, Singularity
from gmgn_plugin.kernels.singularities.power import Power
from gmgn_problems.errors import unknown


def singularity_named(name: str | float | None, dim: int, wavenumber: float) -> Singularity:
    """By default Laplace's, or that of waves if there is a wavenumber."""
    if name is None:
        name = "waves" if wavenumber else "laplace"
    if not isinstance(name, str):
        return Power(dim, name)
    if name not in SINGULARITIES:
        raise unknown("singularity", name, SINGULARITIES)
    return SINGULARITIES[name](dim, wavenumber)


def power_in_words(power: float) -> str:
    if power == 0:
        return "ln r"
    if power == -1:
        return "1 / r"
    if power > 0 and power % 2 == 0:
        return f"r^{power:g} ln r"
    return f"r^{power:.3g}"
