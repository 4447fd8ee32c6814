"""The interface of a singularity: a fundamental solution in free space, as a function of r^2.

The kernel adds its images in the walls, and the quadrature needs only its power. For every one,

    the first field goes like r^power as r falls to 0, or like ln r for a power of 0;
    any others are bounded there;
    all are differentiable in r^2.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

from torch import Tensor

# Of r^2, in half sides of the domain.
Field = Callable[[Tensor], Tensor]

# By the value of the singular kernel's option `singularity`: the class's name, in lower case.
SINGULARITIES: dict[str, type["Singularity"]] = {}


class Singularity(ABC):
    oscillates: ClassVar[bool] = False  # it is tried on data that do if true, and else on others

    def __init_subclass__(cls, is_named: bool = True) -> None:
        if is_named:
            SINGULARITIES[cls.__name__.lower()] = cls

    def __init__(self, dim: int, wavenumber: float) -> None:
        """`wavenumber` is per half side."""
        self.dim = dim
        self.wavenumber = wavenumber

    @property
    def power(self) -> float:
        """That of an equation of second order, unless a subclass says otherwise."""
        return 2 - self.dim

    @abstractmethod
    def fields(self) -> list[Field]:
        """G is a combination of these."""
