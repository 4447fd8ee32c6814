"""Ways to sum a kernel over the source points. base.py has the interface."""

from pkgutil import resolve_name

from gmgn_plugin.operators.sums.base import Sum, SumSettings
from gmgn_plugin.operators.sums.dense import DenseSum
from gmgn_plugin.operators.sums.grid.hierarchy import CORRECTION_RANGE, default_levels
from gmgn_plugin.operators.sums.grid.rows import RowMLMI
from gmgn_problems.errors import InputError, require_integer
from gmgn_problems.spaces import Geometry

# The first that suits a geometry is used.
_SUMS = (
    "dense:DenseSum",
    "tree.multilevel:TreeMLMI",
    "grid.filtered:FilteredMLMI",
    "grid.multilevel:GridMLMI",
    "grid.rows:RowMLMI",
)
FINE_ORDER = 6
FINE_RANGE = 8  # no stencil of that order then comes near the singularity
DENSE_ADVANTAGE = 4  # a pair of the dense sum costs that much less than one of MLMI's


def build_sum(
    geometry: Geometry,
    levels: int | None,
    correction_range: int | None,
    order: int,
    lean_levels: int = 0,
) -> Sum:
    """Settings left as None are chosen from the geometry."""
    if levels is None or geometry.is_at_sites:
        levels = default_levels(geometry.sources)
    if correction_range is None:
        correction_range = CORRECTION_RANGE[geometry.dim]
    require_integer("levels", levels, 0)
    require_integer("correction_range", correction_range, 0)
    if order not in (2, 4, 5, 6, 8):
        raise InputError(
            f"order is {order!r}. Give 2 for linear interpolation, 4 for cubic, 5, 6 or 8."
        )
    settings = SumSettings(levels, correction_range, order, lean_levels)
    kinds: list[type[Sum]] = [resolve_name(f"{__name__}.{name}") for name in _SUMS]
    kind = next(kind for kind in kinds if kind.suits(geometry, settings))
    kind.require_memory(geometry, settings)
    return kind(geometry, settings)


def finer_rows(summation: Sum) -> Sum:
    """The cheapest sum whose rows have a small share of this one's error."""
    geometry = summation.geometry
    wider = max(summation.settings.correction_range + 1, FINE_RANGE)
    settings = SumSettings(max(1, summation.settings.levels - 1), wider, FINE_ORDER)
    finer = (RowMLMI if isinstance(summation, RowMLMI) else type(summation))(geometry, settings)
    if DENSE_ADVANTAGE * finer.pairs_per_row < geometry.sources.size:
        return finer
    return DenseSum(geometry, settings._replace(levels=0))
