"""MLMI's frozen operator against the dense product."""

from collections.abc import Callable
from functools import partial

from torch import Tensor

from gmgn_plugin import MLMI, FrozenOperator, solution_error

from ..common import LARGE_GRIDS, SMALL_GRIDS, Values
from .cases import shape_of, sources
from .meters import device, seconds


def _frozen(shape: list[int], levels: int | None) -> FrozenOperator:
    def log_kernel(x: Tensor, y: Tensor) -> Tensor:
        return ((x - y).square().sum(1).sqrt() + 0.5 / (shape[0] - 1)).log()

    return MLMI(shape, levels=levels).to(device()).freeze(log_kernel)


def _products(shape: list[int]) -> list[Callable[[Tensor], Tensor]]:
    """Ours, then the dense product in both layouts of its matrix; all keep f's shape."""

    def dense(right: Tensor, f: Tensor) -> Tensor:
        return f @ right if line else (f.flatten(1) @ right).view(f.shape)

    line = len(shape) == 1
    matrix = _frozen(shape, 0).get_buffer("_coarsest")
    return [_frozen(shape, None), partial(dense, matrix.T), partial(dense, matrix.T.contiguous())]


def _ratio(products: list[Callable[[Tensor], Tensor]], f: Tensor, budget: float) -> float:
    ours, *dense = seconds(*(partial(product, f) for product in products), budget=budget)
    return ours / min(dense)


def against_dense() -> Values:
    values: Values = {}
    for grid in LARGE_GRIDS:
        products, f = _products(shape_of(grid)), sources(shape_of(grid))
        values["time", grid] = _ratio(products, f, budget=1)
        values["error", grid] = solution_error(products[0](f), products[1](f))
    for grid in SMALL_GRIDS:
        products = _products(shape_of(grid))
        batches = (sources(shape_of(grid), batch) for batch in (1, 2, 8, 64, 256))
        values["worst_time", grid] = max(_ratio(products, f, budget=0.2) for f in batches)
    return values
