"""GreenMGNet: AugNN, integrated by MLMI."""

from collections.abc import Mapping, Sequence
from typing import Any

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.module import geometry_from
from gmgn_plugin.operators.sums import build_sum
from gmgn_problems.spaces.geometry import Vectors


class GreenMGNet(GreenModel):
    """The Green Multigrid Network of Lin, Lee and Jia: u = integral of G f, plus an offset.

    Parameters
    ----------
    grid_shape : list of int
        Points per axis of an even grid, ends included.
    domain : list of [low, high], optional
        By default the unit interval, square or cube. Beside `coordinates`: where the domain
        ends, if that is beyond the grid.
    in_channels, out_channels : int
        Channels of f and of u.
    levels, correction_range, order : int, optional
        As for `MLMI`.
    network : dict, optional
        `AugNN`'s width, depth, activation, features, symmetric, interface and compiled. Or
        `kernel`, "series" in 1D or "singular" beyond, with its options.
    self_term : bool, optional
        Learn a term c(x) f(x) beside the integral. By default, with trapezoids in 2D and 3D.
    quadrature : str, optional
        "trapezoid", the default, is the paper's rule.
        "computed" has high-order weights, and corrects for the singularity from the grid alone.
        "reflected" does better still where both f and u vanish on every wall, and only there.
        "layered" also resolves thin layers of G at the two ends of a line.
        "piecewise" resolves those at a turning point too.
        "cells" takes f as constant on each point's cell, and "points" as a whole force there.
    coordinates : list of vectors, optional
        f's grid, evenly spaced or not, in place of `grid_shape`.
    output_coordinates : list of vectors, optional
        u's grid, if it is not f's.
    mask : array of bool, optional
        True at the points of f's grid that are inside the domain.
    sensors : array (points, dim), optional
        Scattered points at which u is given, in place of a grid.
    periodic : bool or list of int, optional
        All axes, or these, wrap around. An even grid then leaves out their high ends.
    points, cells, weights : array, optional
        As for `MLMI`: a mesh or bare points in place of a grid. `*grid` is then the nodes.
    vertices : array (vertices, dim), optional
        What `cells` index, if f is not given there but at other `points`, such as their centres.
    sites : array (sites, dim), optional
        The only places where forces act, in place of a grid. `domain` and `periodic` apply.
    tolerance : float, optional
        `freeze` then compresses the kernel's matrix to this relative error, in place of using
        `levels` and `correction_range`. The default recipe sets it from the model's own error.
    precision : str
        "float32" or "float64".
    trust, origin : dict, optional
        How a checkpoint carries the estimate of its error, and its design. Leave them out.

    Forward
    -------
    f : Tensor or array
        (batch, in_channels, *grid), on any device.
    points : Tensor of int, optional
        Flat indices of the only output points to compute, each at a cost of O(log n) kernel
        values. This is how `SampledLoss` trains.
    g, mu : Tensor or array, optional
        Boundary data and a parameter, for a model that `design` built from data with those.
    offset : bool
        Whether to add u0.

    Outputs
    -------
    Tensor or array
        (batch, out_channels, *grid), or (batch, out_channels, points), where f was.

    Examples
    --------
    >>> import torch
    >>> from gmgn_plugin import GreenMGNet
    >>> model = GreenMGNet([513], levels=2, correction_range=7, order=2)
    >>> model(torch.ones(4, 1, 513)).shape
    torch.Size([4, 1, 513])
    >>> round(model.p, 2)
    0.12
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
        quadrature: str | None = None,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        sensors: Vectors | None = None,
        mask: Vectors | None = None,
        periodic: bool | Sequence[int] | None = None,
        points: Vectors | None = None,
        cells: Vectors | None = None,
        weights: Vectors | None = None,
        vertices: Vectors | None = None,
        sites: Vectors | None = None,
        tolerance: float | None = None,
        precision: str = "float32",
        trust: Mapping[str, Any] | None = None,
        origin: Mapping[str, Any] | None = None,
    ) -> None:
        geometry = geometry_from(
            grid_shape=grid_shape,
            domain=domain,
            coordinates=coordinates,
            output_coordinates=output_coordinates,
            sensors=sensors,
            mask=mask,
            periodic=periodic,
            points=points,
            cells=cells,
            weights=weights,
            vertices=vertices,
            sites=sites,
        )
        summation = build_sum(geometry, levels, correction_range, 4 if order is None else order)
        channels = (in_channels, out_channels)
        super().__init__(
            summation, "augnn", channels, network, self_term, quadrature, precision, trust, origin
        )
        self.use_tolerance(tolerance)
