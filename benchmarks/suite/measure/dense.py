"""MLMI's frozen operator against the dense product."""

from functools import partial

from torch import Tensor

from gmgn_plugin import MLMI, FrozenOperator, solution_error

from ..common import LARGE_GRIDS, SMALL_GRIDS, Values
from .cases import shape_of, sources
from .meters import device, seconds_beside_dense

BATCHES = (1, 2, 8, 64, 256)


def _frozen(shape: list[int], levels: int | None) -> FrozenOperator:
    def log_kernel(x: Tensor, y: Tensor) -> Tensor:
        return ((x - y).square().sum(1).sqrt() + 0.5 / (shape[0] - 1)).log()

    return MLMI(shape, levels=levels).to(device()).freeze(log_kernel)


def _ratio(ours: FrozenOperator, matrix: Tensor, f: Tensor, budget: float) -> float:
    (fast,), dense = seconds_beside_dense([partial(ours, f)], f.flatten(1), matrix, budget)
    return fast / dense


def against_dense() -> Values:
    values: Values = {}
    for grid in *LARGE_GRIDS, *SMALL_GRIDS:
        shape = shape_of(grid)
        ours, dense = _frozen(shape, None), _frozen(shape, 0)
        ratio = partial(_ratio, ours, dense.get_buffer("_coarsest"))
        if grid in LARGE_GRIDS:
            f = sources(shape)
            values["time", grid] = ratio(f, budget=0.6)
            values["error", grid] = solution_error(ours(f), dense(f))
        else:
            values["worst_time", grid] = max(ratio(sources(shape, b), 0.1) for b in BATCHES)
    return values
