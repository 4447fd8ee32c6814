"""The interface of a quadrature:

    integral of G(x, y) f(y) dy  ~  sum_j w_j G(x, y_j) f_j  +  sum_(j near x) c_j(x) f_j

It has the weights w, and a local correction c for what they miss at the singularity. It does not
know how the first sum is done. For every quadrature,

    w = 0 outside the domain, where f takes no part in the correction either;
    the weights times `unit_density` add up to the domain's volume;
    the rule converges to the integral, at second order or better.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from torch import Tensor

from gmgn_plugin.operators.integrand import Integrand
from gmgn_problems.spaces import Geometry

MOST_CROWDING = 7  # with more, Gauss's first points would be rounded to x itself


class LocalCorrection(NamedTuple):
    columns: Tensor  # (rows, width): the source points j, which may repeat
    values: Tensor  # (rows, out, in, width): c_j


class Kept(NamedTuple):
    quadrature: "Quadrature"
    stride: int  # it serves every so many of the rows that were asked for


class Quadrature(ABC):
    loads = "density"  # what it takes a number in f for
    # Whether `correction` needs the integrand's local terms at y = x.
    needs_diagonal = False
    # Whether every row has a correction at the walls, so that `weights` are not all of it there.
    corrects_walls = False
    order_of_f = 4  # of the interpolation that gives f between a grid's nodes
    rows_at_a_time = 2**13  # that `correction` can take in bounded memory

    def __init__(self, geometry: Geometry, power: float | None = None) -> None:
        """G goes like r^power at y = x. By default it is no more singular than Laplace's."""
        self.geometry = geometry
        # Times r^(dim - 1), Laplace's goes like r. Crowding Gauss's points towards x by this
        # further power makes a stronger singularity as smooth as that.
        self.crowding = (
            1.0 if power is None else float(np.clip(2 / (geometry.dim + power), 1, MOST_CROWDING))
        )

    @property
    @abstractmethod
    def weights(self) -> np.ndarray:
        """(sources,)."""

    @property
    def unit_density(self) -> np.ndarray:
        """(sources,): the f that stands for a density of 1."""
        return np.ones(self.geometry.sources.size)

    @abstractmethod
    def correction(
        self, integrand: Integrand, rows: Tensor, diagonal: Tensor | None
    ) -> LocalCorrection | None:
        """At some output points. `diagonal` is `Values.local` there, if it is needed."""

    def kept_for(self, rows: np.ndarray, integrand: Integrand) -> Kept:
        """The same for as many of these rows as memory allows, where it then needs no host."""
        return Kept(self, 1)
