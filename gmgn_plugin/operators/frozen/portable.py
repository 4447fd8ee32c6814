"""The frozen product in torch's most common operators, with no sparse tensor and none of ours.

It is slower, but `torch.func`, forward mode, tracing and `torch.export` all follow it.
"""

from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from gmgn_plugin.fields import by_linearity
from gmgn_plugin.operators.factors import as_levels, cycle
from gmgn_plugin.operators.frozen.cycle import on_fields


class Entries(NamedTuple):
    rows: Tensor
    columns: Tensor
    values: Tensor
    shape: tuple[int, ...]

    @classmethod
    def of(cls, starts: Tensor, columns: Tensor, values: Tensor, shape: Any) -> "Entries":
        """From compressed rows."""
        rows = torch.repeat_interleave(starts.diff().long(), output_size=columns.shape[0])
        return cls(rows, columns.long(), values, shape)

    @property
    def T(self) -> "Entries":
        return Entries(self.columns, self.rows, self.values, self.shape[::-1])

    def __matmul__(self, right: Tensor) -> Tensor:
        terms = self.values[:, None] * right.index_select(0, self.columns)
        return right.new_zeros(self.shape[0], right.shape[1]).index_add(0, self.rows, terms)


def portable_product(
    parts: list[Any], coarsest: Tensor, f: Tensor, result: tuple[int, ...], transpose: bool
) -> Tensor:
    """`parts` are those of `Cycle`."""
    levels = as_levels([Entries.of(*part) for part in parts])
    times = partial(cycle, levels, coarsest, transpose=transpose)

    def apply(f: Tensor) -> Tensor:
        u = on_fields(times, f.to(coarsest.dtype), result)
        return u.to(torch.promote_types(f.dtype, u.dtype))

    return by_linearity(apply, f)
