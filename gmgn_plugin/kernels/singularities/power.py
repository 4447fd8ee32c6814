"""Any power of the distance, or an even power times its logarithm."""

from functools import partial

from torch import Tensor

from gmgn_plugin.kernels.singularities.base import Field, Singularity
from gmgn_problems.errors import InputError


class Power(Singularity, is_named=False):
    def __init__(self, dim: int, power: float) -> None:
        super().__init__(dim, wavenumber=0)
        if not power > -dim:
            raise InputError(f"The singularity r^{power:g} is not integrable. Give over {-dim}.")
        self._power = power

    @property
    def power(self) -> float:
        return self._power

    def fields(self) -> list[Field]:
        return [partial(_field, self._power)]


def _field(power: float, squared: Tensor) -> Tensor:
    logarithm = squared.log() / 2
    if power >= 0 and power % 2 == 0:  # the power alone is smooth
        return -logarithm * squared ** (power / 2)
    # Less a constant, so that it becomes -ln r as the power goes to zero.
    return (power * logarithm).expm1() / -power
