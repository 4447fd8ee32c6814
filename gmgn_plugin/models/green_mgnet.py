"""GreenMGNet: AugNN, integrated by MLMI."""

from collections.abc import Mapping, Sequence
from typing import Any

from gmgn_plugin.kernels.augnn import AugNN
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.module import plain
from gmgn_plugin.operators.grid import Geometry, Vectors
from gmgn_plugin.operators.integrator import Integrator


class GreenMGNet(GreenModel):
    """The Green Multigrid Network of Lin, Lee and Jia: u = integral of G f, plus an offset.

    Parameters
    ----------
    grid_shape : list of int
        Points per axis of an even grid, ends included.
    domain : list of [low, high], optional
        By default the unit interval, square or cube.
    in_channels, out_channels : int
        Channels of f and of u.
    levels, correction_range, order
        As for `MLMI`.
    network : dict, optional
        `AugNN`'s width, depth, activation, features, symmetric, interface and compiled.
    self_term : bool, optional
        Learn a term c(x) f(x) beside the integral. By default, in 2D and 3D.
    coordinates, output_coordinates, mask
        As for `MLMI`: uneven grids, u on a grid of its own, and domains that are not boxes.
    sensors : array (points, dim), optional
        Scattered points at which u is given, in place of a grid.
    precision : {"float32", "float64"}

    Forward
    -------
    f : Tensor
        (batch, in_channels, *grid).
    points : Tensor of int, optional
        Flat indices of the only output points to compute, each at a cost of O(log n) kernel
        values. This is how `SampledLoss` trains.
    offset : bool
        Whether to add u0.

    Outputs
    -------
    Tensor
        (batch, out_channels, *grid), or (batch, out_channels, points).
    """

    def __init__(
        self,
        grid_shape: Sequence[int] | None = None,
        domain: Vectors | None = None,
        *,
        in_channels: int = 1,
        out_channels: int = 1,
        levels: int | None = None,
        correction_range: int | None = None,
        order: int | None = None,
        network: Mapping[str, Any] | None = None,
        self_term: bool | None = None,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        sensors: Vectors | None = None,
        mask: Vectors | None = None,
        precision: str = "float32",
    ) -> None:
        order = 4 if order is None else order
        grid = plain([grid_shape, domain, coordinates, output_coordinates, sensors, mask])
        integrator = Integrator(Geometry.from_arguments(*grid), levels, correction_range, order)
        channels = (in_channels, out_channels)
        super().__init__(integrator, AugNN, channels, network, self_term, precision)
        self._use(integrator)
        self._record(order=order)

    def _use(self, integrator: Integrator) -> None:
        self._integrator = integrator.to(self.device)
        self._record(levels=integrator.levels, correction_range=integrator.correction_range)

    @property
    def levels(self) -> int:
        return self._integrator.levels

    @property
    def correction_range(self) -> int:
        return self._integrator.correction_range

    @property
    def p(self) -> float:
        """The share of all pairs of grid points at which the kernel is evaluated."""
        return self._integrator.p
