"""The interface of a sum: an approximation S of the matrix G(x_i, y_j), from few of its entries.

A sum knows no network and no weights. It says which pairs of points it needs, and is linear in
the kernel's values there. For every sum,

    rows_from(rows, G at row_points(rows)), product and factors all approximate G(x_i, y_j);
    rows_times is the product of rows_from with the sources;
    all three are exact for a kernel that is linear in each coordinate.

A new sum needs `suits` and the three members for rows. The rest has defaults built on those.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.integrand import CHUNK_PAIRS, KernelFunction, broadcast_values
from gmgn_plugin.tables import Table
from gmgn_problems.errors import InputError, require_memory
from gmgn_problems.spaces import Geometry

GATHERED_ENTRIES = 2**24


class SumSettings(NamedTuple):
    levels: int  # the paper's k
    correction_range: int  # the paper's m
    order: int
    # This many of the finest levels correct one cell less. Their errors are the smallest.
    lean_levels: int = 0

    @property
    def stencil(self) -> int:
        """Nodes per axis of an interpolation. Order 5 is 4, filtered where that can be done."""
        return self.order // 2 * 2

    def range_at(self, level: int) -> int:
        if level < self.lean_levels:
            return self.correction_range - 1
        return self.correction_range


class Sum(ABC):
    def __init__(self, geometry: Geometry, settings: SumSettings) -> None:
        self.geometry = geometry
        self.settings = settings
        self.output_points = Table(geometry.outputs.points.T)  # (dim, outputs)

    @classmethod
    @abstractmethod
    def suits(cls, geometry: Geometry, settings: SumSettings) -> bool: ...

    @property
    @abstractmethod
    def pairs_per_row(self) -> int: ...

    @abstractmethod
    def row_points(self, rows: Tensor) -> Tensor:
        """(dim, rows, pairs_per_row): the y at which each of these output points needs G."""

    @abstractmethod
    def rows_from(self, rows: Tensor, values: Tensor) -> Tensor:
        """From G at `row_points`, (rows, out, in, pairs_per_row), to (rows, out, in, sources)."""

    def restricted(self, g: Tensor) -> Tensor:
        """From (sources, in, batch) to what `rows_times` takes, for any rows."""
        return g

    def rows_times(self, rows: Tensor, values: Tensor, restricted: Tensor) -> Tensor:
        """(rows, out, batch), from G at `row_points`, (rows, pairs_per_row, out, in)."""
        return shared_product(
            self.rows_from(rows, values.movedim(1, -1)).movedim(-1, 1), restricted
        )

    @property
    def pairs(self) -> int:
        """How many kernel values `product` or `factors` needs."""
        return self.geometry.outputs.size * self.pairs_per_row

    @property
    def p(self) -> float:
        """`pairs`, as a share of all pairs of points."""
        return self.pairs / self.geometry.all_pairs

    def product(self, kernel: KernelFunction, g: Tensor) -> Tensor:
        """S g, from (sources, in, batch) to (outputs, out, batch)."""
        matrix = self.matrix(kernel, g.device)
        check_channels(matrix.shape[1] // len(g), g)
        return (matrix @ g.flatten(0, 1)).unflatten(0, (self.geometry.outputs.size, -1))

    def factors(self, kernel: KernelFunction, device: torch.device) -> Factors:
        return Factors([], self.matrix(kernel, device).cpu().numpy())

    def matrix(self, kernel: KernelFunction, device: torch.device) -> Tensor:
        """All the rows: (outputs * out, sources * in)."""
        parts = []
        for rows in self.chunks(torch.arange(self.geometry.outputs.size, device=device)):
            y = self.row_points(rows)
            x = self.output_points.on(device)[:, rows, None].expand_as(y)
            values = broadcast_values(kernel, list(x), list(y))
            parts.append(self.rows_from(rows, values.movedim(1, -1)).mT.flatten(2).flatten(0, 1))
        return torch.cat(parts)

    def chunks(self, rows: Tensor) -> tuple[Tensor, ...]:
        """`rows` in runs whose kernel values take a bounded amount of memory."""
        return rows.split(max(1, CHUNK_PAIRS // self.pairs_per_row))

    @classmethod
    def stored_entries(cls, geometry: Geometry, settings: SumSettings) -> int:
        """About how many numbers `product` holds, found without allocating them."""
        return geometry.all_pairs

    @classmethod
    def require_memory(
        cls, geometry: Geometry, settings: SumSettings, bytes_per_entry: float = 12
    ) -> None:
        if settings.levels:
            name = "MLMI"
            remedy = "Use more levels or a shorter correction_range."
        else:
            name = "The dense sum"
            remedy = "Use GreenMGNet (model=gmgn), or a coarser grid."
        size = bytes_per_entry * cls.stored_entries(geometry, settings)
        require_memory(size, f"{name} on points shaped {geometry.sources.shape}", remedy)


def shared_product(values: Tensor, g: Tensor) -> Tensor:
    """(rows, out, batch), from values (rows, points, out, in) and g (points, in, batch)."""
    return values.transpose(1, 2).flatten(2) @ g.flatten(0, 1)


def gathered_product(values: Tensor, columns: Tensor, g: Tensor) -> Tensor:
    """As `shared_product`, where each row has its own points of g: `columns` (rows, points)."""
    step = max(1, GATHERED_ENTRIES // max(1, columns.shape[1] * g[0].numel()))
    parts = []
    for some, index in zip(values.split(step), columns.split(step), strict=True):
        gathered = g.index_select(0, index.flatten()).unflatten(0, index.shape).flatten(1, 2)
        parts.append(torch.bmm(some.transpose(1, 2).flatten(2), gathered))
    return torch.cat(parts)


def check_channels(kernel_channels: int, g: Tensor) -> None:
    """Only its values show how many channels a user's kernel takes."""
    if g.shape[1] != kernel_channels:
        raise InputError(
            f"The kernel takes {kernel_channels} channel(s), but f has {g.shape[1]}. "
            f"Give f shaped (batch, {kernel_channels}, *grid)."
        )
