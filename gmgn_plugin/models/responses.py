"""A model's u: differentiable, in time, or through a frozen operator."""

import copy
import dataclasses
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.familiarity import UnfamiliarSourceWarning, warn_if_unfamiliar
from gmgn_plugin.fields import as_array, as_tensor, check_shape
from gmgn_plugin.models import regrid
from gmgn_plugin.models.parts import ModelParts
from gmgn_plugin.module import full_precision
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.frozen.low_rank import checked_boundary_data, respond_in_kind
from gmgn_plugin.operators.integrand import Integrand
from gmgn_plugin.operators.row_product import RowProduct
from gmgn_problems.errors import InputError
from gmgn_problems.loads import require_known_loads
from gmgn_problems.memory import Memory
from gmgn_problems.spaces.geometry import Geometry, Vectors


@dataclasses.dataclass(frozen=True)
class InForward:
    """In place of f: a loss's own use of the model, which DDP sees only within `forward`."""

    job: Callable[[], Any]


class Responses(ModelParts):
    def integrate(self, inputs: Tensor, rows: Tensor | None = None) -> Tensor:
        """The sum of the source's terms, from their real `inputs`, on the device of those."""
        f = inputs.to(self.device, self.dtype)
        with full_precision(self.device):
            if rows is None:
                return self.integral(self.integrand, f).to(inputs.device)
            at_rows = RowProduct(self.integral, f)(self.integrand, rows.to(self.device))
            return at_rows.u.to(inputs.device)

    @from_the_host
    def forward(
        self,
        f: Any = None,
        points: Tensor | None = None,
        *,
        g: Any = None,
        mu: Any = None,
        offset: bool = True,
    ) -> Any:
        if isinstance(f, InForward):
            with full_precision(self.device):
                return f.job()
        rows = None if points is None else as_tensor(points).to(self.device)
        integrate = partial(self.integrate, rows=rows)
        warns = rows is None and not self.training
        return self.respond(f, g, mu, integrate, self.geometry, rows, offset, warns)

    def respond(
        self,
        f: Any,
        g: Any,
        mu: Any,
        integrate: Callable[[Tensor], Tensor],
        target: Geometry,
        rows: Tensor | None = None,
        offset: bool = True,
        warns: bool = False,
        loads: str | None = None,
    ) -> Any:
        """The sum of all terms on `target`, where `integrate` gives that of the source's."""

        def at_rows(fields: Tensor) -> Tensor:
            if rows is None:
                return fields
            return fields.flatten(2)[:, :, rows]

        def add_up(given: Tensor | None, g: Any) -> Tensor:
            if given is not None:
                check_shape(given, self.in_channels, target.sources.shape)
                if warns and is_eager(given) and (trust := self.trust):
                    warn_if_unfamiliar(trust.coverage, target.sources, given)
            g = checked_boundary_data(g, self.g_shape, given, self.device)
            weights = self._weights(mu, len(g))
            f = given
            if f is None:
                f = self.offset.new_zeros(len(g), self.in_channels, *target.sources.shape)
            f = f.to(torch.promote_types(f.dtype, self.dtype))
            terms = []
            if self.has_kernel:
                terms.append(self.source_terms.response(integrate, f, weights))
            else:  # so that a loop which trains it has a gradient, of zero
                terms.append(0 * parameters_to_vector(self.parameters()).sum())
            if offset:
                terms.append(at_rows(regrid.moved(self.offset, self.geometry, target)[None]))
            if self.low_rank:
                low_rank = self.low_rank.at(
                    weights, self.geometry, target, self.boundary_points, loads or self.loads
                )
                low_rank.check(given, g)
                u = low_rank.response(f, g, offset)
                u = u.to(f.real.dtype.to_complex() if u.is_complex() else f.dtype)
                terms.append(at_rows(u.view(len(f), self.out_channels, *target.outputs.shape)))
            if self.modes.are_in_the_steady_kernel:
                shares = self._rules.on(target, loads).weights
                u = self.modes.low_rank(target, shares).response(f, g).to(f.dtype)
                terms.append(at_rows(u.view(len(f), self.out_channels, *target.outputs.shape)))
            return sum(terms[1:], terms[0])

        return respond_in_kind(add_up, f, g, self.device)

    @torch.no_grad()
    @from_the_host
    def affine_response(self, g: np.ndarray, mu: Any = None) -> np.ndarray:
        """H g + u0 on the model's own points, for any g (batch, *g_shape)."""

        def nothing(inputs: Tensor) -> Tensor:
            return inputs.new_zeros(len(inputs), *self.offset.shape)

        with warnings.catch_warnings(action="ignore", category=UnfamiliarSourceWarning):
            if len(self.boundary_points):
                return self.respond(None, g, mu, nothing, self.geometry)
            f = np.zeros((len(g), self.in_channels, *self.geometry.sources.shape))
            return self.respond(f, None, mu, nothing, self.geometry)

    @torch.no_grad()
    @from_the_host
    def simulate(self, f: ArrayLike | Tensor, t: ArrayLike | Tensor) -> np.ndarray:
        """u from rest, for records f (records, times, in_channels, *grid) at the times t.

        Examples
        --------
        >>> import numpy as np
        >>> from gmgn_plugin import train
        >>> from gmgn_problems import generate
        >>> model, _ = train(generate("heat1d", grid=33, test=2))
        >>> model.simulate(np.ones((1, 500, 1, 33)), np.linspace(0, 5, 500)).shape
        (1, 500, 1, 33)
        """
        f = as_array(f)
        memory = Memory("t", as_array(t))
        if f.shape[1:2] != memory.values.shape:
            raise InputError(
                f"f is shaped {f.shape}, but there are {memory.describe()}. Give it as "
                "(records, times, channels, *grid)."
            )
        frozen = self.freeze_on(self.geometry, self.integrand, self.nonzero_offset)
        return self.modes.simulated(f, memory.values, frozen)

    @torch.no_grad()
    @from_the_host
    def freeze(
        self,
        grid_shape: Sequence[int] | None = None,
        *,
        coordinates: Vectors | None = None,
        output_coordinates: Vectors | None = None,
        mask: Vectors | None = None,
        points: Vectors | None = None,
        cells: Vectors | None = None,
        weights: Vectors | None = None,
        vertices: Vectors | None = None,
        sensors: Vectors | None = None,
        loads: str | None = None,
        mu: Any = None,
        frequency: float | None = None,
    ) -> FrozenOperator:
        """Precompute the operator as it is now, so that applying it never calls the network.

        Parameters
        ----------
        grid_shape : list of int, optional
            Another even grid on the same domain, for both f and u.
        coordinates, output_coordinates : list of vectors, optional
            Another grid for f, and for u if that differs, by coordinates.
        mask : array of bool, optional
            The domain on the new grid. By default the model's own mask, resampled.
        points, cells, weights, vertices : array, optional
            Another mesh of the same domain, or bare points, as the constructor takes them.
            For point loads, any points will do.
        sensors : array (points, dim), optional
            Where u is wanted, if not at f's points.
        loads : str, optional
            A number in f is a smooth "density", one that is constant on "cells", or a whole force
            at "points". By default it is what it was in training.
        mu : number or array, optional
            For a family, the one member to freeze.
        frequency : float, optional
            For a model with memory, in cycles. The operator then maps complex amplitudes, and has
            no offset. Without it, it is the steady one.

        Examples
        --------
        >>> import numpy as np
        >>> from gmgn_plugin import train
        >>> model, _ = train("poisson1d")
        >>> u = model.freeze([1025])(np.ones((1, 1, 1025)))  # -u'' = 1, on a finer grid
        >>> round(u.max().item(), 4)
        0.125
        """
        of_mu = self._weights(mu)
        target = self.geometry_for(
            loads,
            sensors=sensors,
            grid_shape=grid_shape,
            coordinates=coordinates,
            output_coordinates=output_coordinates,
            mask=mask,
            points=points,
            cells=cells,
            weights=weights,
            vertices=vertices,
        )
        integrand = self.source_terms.integrand(self.integrand, of_mu[0])
        offset = self.nonzero_offset if frequency is None else None
        frozen = self.freeze_on(target, integrand, offset, loads)
        frozen.is_complex = self.is_complex
        if frozen.loads == "density" and target.shares_grid:
            frozen.by_cells = self._later_by_cells(target, integrand)
        if self.low_rank:
            frozen.add(
                self.low_rank.at(of_mu, self.geometry, target, self.boundary_points, frozen.loads)
            )
        if frequency is not None or self.modes.are_in_the_steady_kernel:
            frozen.add(self.modes.low_rank(target, frozen.source_weights, frequency))
        if trust := self.trust:
            frozen.warn_beyond(trust.coverage)
        return frozen

    def _later_by_cells(
        self, target: Geometry, integrand: Integrand
    ) -> Callable[[], FrozenOperator]:
        """What freezes the kernel as it is now by the rule for cells, should that be asked for."""
        snapshot = copy.deepcopy(integrand, {id(self.geometry): self.geometry})
        return partial(regrid.freeze_on, target, self.integral, self._rules, "cells", snapshot)

    def geometry_for(self, loads: str | None = None, **arguments: Any) -> Geometry:
        """From the arguments of `freeze`."""
        require_known_loads(loads)
        # Plain weights on a plain box end where the new grid does, as they always have.
        to_the_walls = self.quadrature_name != "trapezoid" or not self.has_kernel
        return regrid.new_geometry(self.geometry, to_the_walls, loads or self.loads, arguments)

    @torch.no_grad()
    def freeze_on(
        self,
        target: Geometry,
        integrand: Integrand,
        offset: Tensor | None = None,
        loads: str | None = None,
    ) -> FrozenOperator:
        """This model's integral of `integrand`, which is its own or made from that."""
        with full_precision(self.device):
            if not self.has_kernel:
                return regrid.zero_operator(target, integrand)
            if target is self.geometry and loads in (None, self.loads):
                return self.integral.freeze(integrand, offset)
            return regrid.freeze_on(target, self.integral, self._rules, loads, integrand, offset)
