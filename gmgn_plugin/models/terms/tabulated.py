"""A small part of G that is kept as tables on the model's own points:

    T(x, y) = sum_k a_k(x) b_k(y).

fitting/solves/tabulated.py finds it. Its tables may be too rough for MLMI to interpolate, so every
sum adds it exactly, at the cost of its rank for each point. Between the points it is interpolated.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from gmgn_plugin.models.regrid import resampled
from gmgn_plugin.operators.integrand import Separated
from gmgn_plugin.tables import Index, picked
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.base import Domain

CHUNK_PAIRS = 2**11


class Tabulated(nn.Module):
    """Until it is filled it has no buffers, so a checkpoint's own say how large they are."""

    at_outputs: Tensor | None
    at_sources: Tensor | None
    _like: Tensor

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self._geometry = geometry
        # It follows `to`, and so gives loaded tables their device and precision.
        self.register_buffer("_like", torch.empty(0), persistent=False)
        self.fill(None)
        self.register_load_state_dict_pre_hook(Tabulated._make_room)

    def fill(self, tables: Separated | None) -> None:
        for name in Separated._fields:
            self.register_buffer(name, tables and getattr(tables, name).contiguous())

    def _make_room(self, state: dict[str, Tensor], prefix: str, *_: Any) -> None:
        for name in Separated._fields:
            saved = state.get(prefix + name)
            self.register_buffer(name, None if saved is None else self._like.new_empty(saved.shape))

    def on(self, target: Geometry) -> Separated | None:
        if self.at_outputs is None or self.at_sources is None:
            return None
        own = self._geometry
        return Separated(
            resampled(self.at_outputs, own.outputs, target.outputs),
            resampled(self.at_sources, own.sources, target.sources),
        )

    def among(self, x: Tensor, y: Tensor) -> Callable[[Index, Index], Tensor | float]:
        """T at pairs of these points, by their indices: (pairs, out, in)."""
        own = self._geometry
        if (tables := self.on(own)) is None or not len(x):
            return lambda i, j: 0.0
        assert isinstance(own.outputs, Domain)
        a, rows = _interpolated(tables.at_outputs, own.outputs, x)
        b, columns = _interpolated(tables.at_sources, own.sources, y)

        def at_pairs(i: Index, j: Index) -> Tensor:
            runs = (picked(w[None], k)[0].split(CHUNK_PAIRS) for w, k in ((rows, i), (columns, j)))
            return torch.cat([_product(a, b, *run) for run in zip(*runs, strict=True)])

        return at_pairs


def _product(a: Tensor, b: Tensor, rows: Tensor, columns: Tensor) -> Tensor:
    return (a.index_select(0, rows)[:, :, None] * b.index_select(0, columns)[:, None]).sum(3)


def _interpolated(table: Tensor, space: Domain, points: Tensor) -> tuple[Tensor, Tensor]:
    """At the distinct points, which are few in a block of pairs; and which of those each one is."""
    given = points.detach().cpu().double().numpy()
    distinct, which = np.unique(given @ [1, 1j], return_inverse=True)
    interpolation = space.interpolation(np.column_stack([distinct.real, distinct.imag]))
    values = table.new_tensor(interpolation @ table.flatten(1).cpu().numpy())
    return values.view(-1, *table.shape[1:]), torch.tensor(which, device=table.device)
