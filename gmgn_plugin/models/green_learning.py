"""GreenLearning, the baseline: a network integrated by the dense sum."""

from collections.abc import Mapping, Sequence
from typing import Any

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.module import geometry_from
from gmgn_plugin.operators.sums import build_sum
from gmgn_problems.spaces.geometry import Vectors


class GreenLearning(GreenModel):
    """The model of Boullé, Earls and Townsend. It is called just as `GreenMGNet` is.

    Parameters
    ----------
    grid_shape : list of int
        As for `GreenMGNet`, like all the parameters not listed here.
    augmented : bool
        Use `AugNN` (the paper's GL-aug) in place of a plain network (GL).
    p : float, optional
        The share of output points to train on, all by default. They are drawn once, into
        `training_points`, to be passed as ``model(f, model.training_points)``.

    Examples
    --------
    >>> import torch
    >>> from gmgn_plugin import GreenLearning
    >>> model = GreenLearning([100], p=0.2)
    >>> model(torch.ones(4, 1, 100), model.training_points).shape
    torch.Size([4, 1, 20])
    """

    def __init__(
        self,
        grid_shape: Sequence[int] | None = None,
        domain: Vectors | None = None,
        *,
        augmented: bool = False,
        p: float | None = None,
        in_channels: int = 1,
        out_channels: int = 1,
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
        dense = build_sum(geometry, levels=0, correction_range=None, order=4)
        kernel = "augnn" if augmented else "mlp"
        channels = (in_channels, out_channels)
        super().__init__(
            dense, kernel, channels, network, self_term, quadrature, precision, trust, origin
        )
        self._draw_training_points(1.0 if p is None else p)
