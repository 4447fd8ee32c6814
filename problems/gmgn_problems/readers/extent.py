"""Where a grid's domain ends, which may be beyond its first and last points.

Finite volumes put values at cell centres, half a cell inside the walls. Finite differences often
leave out the walls themselves, and a periodic grid its last point.
"""

from collections.abc import Sequence

import numpy as np

from gmgn_problems.axes import Axes
from gmgn_problems.errors import InputError, log
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.spaces import Grid
from gmgn_problems.spaces.grid import periodic_axes

# Cells between the last point and the wall, and what that means.
MARGINS = {0.5: "cell centres", 1.0: "interior points"}


def given_domain(options: ReadOptions, dim: int) -> np.ndarray | None:
    """(dim, 2)."""
    if options.domain is None:
        return None
    ends = np.ravel(options.domain).astype(float)
    if len(ends) not in (2, 2 * dim) or not (ends[::2] < ends[1::2]).all():
        raise InputError(f"--domain takes a low and a high end for each of the {dim} axes.")
    return np.broadcast_to(ends.reshape(-1, 2), (dim, 2)).copy()


def given_periodic(options: ReadOptions, dim: int, names: Sequence[str] = ()) -> tuple[int, ...]:
    """`names` are the file's own for the axes."""
    given = options.periodic
    if given is None or isinstance(given, bool):
        return periodic_axes(given, dim)
    known: dict[str, int] = {}
    for k in range(dim):
        known |= dict.fromkeys([str(k), f"x{k + 1}", f"y{k + 1}", "xyz"[k]], k)
    if len(names) == dim:
        known |= {name.lower(): k for k, name in enumerate(names)}
    words = [str(word).lower() for word in np.atleast_1d(given)]  # type: ignore[arg-type]
    for word in set(words) - known.keys():
        raise InputError(
            f"--periodic {word} names no axis. Give a coordinate's name, or 0 to {dim - 1}."
        )
    return periodic_axes([known[word] for word in words] or True, dim)


def repeats_first(f: np.ndarray, axis: int) -> bool:
    """Whether f (sample, channel, *grid) ends as it starts: both ends are then one point."""
    first, second, last = (f.take(k, axis + 2) for k in (0, 1, -1))
    return bool(np.linalg.norm(last - first) < 1e-3 * np.linalg.norm(second - first))


def grid_with_extent(
    axes: Axes, mask: np.ndarray | None, f: np.ndarray, options: ReadOptions, names: Sequence[str]
) -> Grid:
    Grid(axes, mask)  # refuses bad coordinates before they are used
    periodic, domain = given_periodic(options, len(axes), names), given_domain(options, len(axes))
    if domain is None:
        domain = np.array([[axis[0], axis[-1]] for axis in axes])
        for k, axis in enumerate(axes):
            if k not in periodic:
                domain[k] = _guessed_ends(axis, k)
            elif not repeats_first(f, k):
                domain[k, 1] += (axis[1] - axis[0] + axis[-1] - axis[-2]) / 2
    return Grid(axes, mask, domain, periodic)


def _guessed_ends(axis: np.ndarray, k: int) -> np.ndarray:
    """The walls are half a cell or a cell further out if that makes both round numbers."""
    ends, outward = axis[[0, -1]], axis[[0, -1]] - axis[[1, -2]]
    tolerance = 1e-3 * np.abs(outward).min()
    for margin, kind in MARGINS.items():
        walls = ends + margin * outward
        starts_at_zero = margin == 0.5 and abs(walls[0]) < tolerance
        rounder = max(_decimals(walls, tolerance)) < min(_decimals(ends, tolerance))
        if len(axis) > 4 and (starts_at_zero or rounder):
            walls = np.where(np.abs(walls) < tolerance, 0, walls)
            log.info(
                "Guess: the points of axis %d are %s, so the domain is [%g, %g]. "
                "--domain settles this.",
                *(k, kind, *walls),
            )
            return walls
    return ends


def _decimals(values: np.ndarray, tolerance: float) -> list[int]:
    """How many places each value needs, to within the tolerance; -1 for a multiple of ten."""
    return [
        next(places for places in range(-40, 300) if abs(round(value, places) - value) < tolerance)
        for value in values.tolist()
    ]
