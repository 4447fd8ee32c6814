"""Where a grid's domain ends, which may be beyond its first and last points.

Finite volumes put values at cell centres, half a cell inside the walls, and a periodic grid leaves
out its last point.
"""

from collections.abc import Sequence

import numpy as np

from gmgn_problems.axes import Axes
from gmgn_problems.errors import InputError, guess
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.spaces import Grid
from gmgn_problems.spaces.grid import periodic_axes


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


def _wraps_smoothly(f: np.ndarray, axis: int) -> bool:
    """Whether f's last point is as like its first as neighbours are, in sources that vary there."""
    first, second, last = (f[:64].take(k, axis + 2) for k in (0, 1, -1))
    step, gap = np.linalg.norm(second - first), np.linalg.norm(last - first)
    return bool(len(f) > 4 and gap < 1.3 * step < 0.8 * np.linalg.norm(first - first.mean(0)))


def grid_with_extent(
    axes: Axes, mask: np.ndarray | None, f: np.ndarray, options: ReadOptions, names: Sequence[str]
) -> Grid:
    Grid(axes, mask)  # refuses bad coordinates before they are used
    periodic = given_periodic(options, len(axes), names)
    domain = given_domain(options, len(axes))
    if domain is None:
        domain = np.array([[axis[0], axis[-1]] for axis in axes])
        for k, axis in enumerate(axes):
            if k not in periodic:
                domain[k] = _guessed_ends(axis, k)
                if _wraps_smoothly(f, k):
                    guess("axis %d is not periodic, though f is. --periodic says it is.", k)
            elif not repeats_first(f, k):
                domain[k, 1] += (axis[1] - axis[0] + axis[-1] - axis[-2]) / 2
    return Grid(axes, mask, domain, periodic)


def _guessed_ends(axis: np.ndarray, k: int) -> np.ndarray:
    """The points are cell centres if half a cell further out lies zero, or two round numbers."""
    ends = axis[[0, -1]]
    outward = axis[[0, -1]] - axis[[1, -2]]
    cell = np.abs(outward).min()
    tolerance = 1e-3 * cell

    def are_round(walls: np.ndarray) -> bool:
        places = max(_decimals(walls, tolerance))
        return places < min(_decimals(ends, tolerance)) and 10.0**-places > 0.99 * cell

    walls = ends + outward / 2
    if len(axis) > 4 and (abs(walls[0]) < tolerance or are_round(walls)):
        walls = np.where(np.abs(walls) < tolerance, 0, walls)
        said = "the points of axis %d are cell centres of [%g, %g]. --domain settles this."
        guess(said, k, *walls)
        return walls
    if len(axis) > 4 and are_round(ends + outward):
        said = "axis %d ends at its last points. If its walls are %g and %g, pass --domain."
        guess(said, k, *(ends + outward))
    return ends


def _decimals(values: np.ndarray, tolerance: float) -> list[int]:
    """How many places each value needs, to within the tolerance; -1 for a multiple of ten."""
    return [
        next(places for places in range(-40, 300) if abs(round(value, places) - value) < tolerance)
        for value in values.tolist()
    ]
