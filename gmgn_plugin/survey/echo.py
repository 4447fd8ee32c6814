"""Whether G is singular away from its diagonal, as an echo or a delay makes it.

With phi a Gaussian at x, the integral of u laplace^2 phi keeps almost nothing of a smooth part of
G. So a regression over the samples explains it by the moments of f under phi. Where much is left,
the point y at which f follows that rest most closely is looked at. It is an echo if the moments of
f there explain the rest, and those at points beside x or beside y do not.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from gmgn_plugin.survey.coverage import independent_directions, scaled_sources
from gmgn_plugin.survey.windows import CLEARANCE, Windows, offsets_in_widths
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Space
from gmgn_problems.spaces.scattered import exponents

WIDTH = 0.06  # of the Gaussian, as a share of the domain's greatest depth
SHAPES_A_MOMENT = 5  # of source. With fewer, f near any point tells much of f everywhere.
AUDIBLE = 1e-2  # the least share that the moments at x must leave
CLEARLY = 3.0  # y must leave this many times less than any point beside it or x
BESIDE = 3.0  # widths


class Echo(NamedTuple):
    x: np.ndarray
    y: np.ndarray


def find_echo(pairs: Pairs, geometry: Geometry) -> Echo | None:
    """One of them, if two centres or more hear one."""
    if geometry.sensors is not None:
        return None
    moments = 3 * (1 + geometry.dim) * pairs.f.shape[1]
    sources = scaled_sources(pairs.f, geometry.sources, centred=False)[0]
    shapes = len(independent_directions(sources, geometry.sources))
    if shapes < SHAPES_A_MOMENT * moments:
        return None
    centres, width = Windows.within(geometry, WIDTH)
    f, u = ((part - part.mean(0)).reshape(*part.shape[:2], -1) for part in pairs)
    listener = _Listener(Pairs(f, u), geometry, width)
    heard = (echo for x in centres if (echo := listener.echo_at(x)))
    first = next(heard, None)
    return first and next(heard, None)


class _Listener(NamedTuple):
    pairs: Pairs  # centred, and (sample, channel, point)
    geometry: Geometry
    width: float

    def echo_at(self, x: np.ndarray) -> Echo | None:
        sources = self.geometry.sources
        dim = sources.dim
        level, rough = self._level_and_detail(x)
        local = np.hstack([level, self._moments(x)])  # a loss or a wave makes the level matter
        rest = _unexplained(rough, local)
        if np.linalg.norm(rest) <= AUDIBLE:
            return None

        def left(y: np.ndarray) -> float:
            return float(np.linalg.norm(_unexplained(rough, np.hstack([local, self._moments(y)]))))

        def is_far(y: np.ndarray) -> bool:
            return bool(self._distances(x)[self._distances(y).argmin()] > 2 * BESIDE)

        steps = self.width * np.vstack([np.eye(dim), -np.eye(dim)])
        following = np.square(np.tensordot(rest, self.pairs.f, (0, 0))).sum(0)
        y = sources.points[_of_unit_size(following.T).sum(1).argmax()]
        if not is_far(y):
            return None
        simplex = np.vstack([y, y + steps[:dim]])
        found = minimize(
            left, y, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 20}
        )
        beside = np.vstack([x + BESIDE * steps, found.x + BESIDE * steps])
        is_clear = CLEARLY * found.fun < min(map(left, beside))
        return Echo(x, found.x) if is_clear and is_far(found.x) else None

    def _distances(self, point: np.ndarray) -> np.ndarray:
        """Of f's points, in widths."""
        return np.linalg.norm(offsets_in_widths(self.geometry.sources, point, self.width), axis=1)

    def _window(self, space: Space, centre: np.ndarray) -> tuple[np.ndarray, ...]:
        """The points near it, their weights times phi, their offsets, and r^2 / 2."""
        offsets = offsets_in_widths(space, centre, self.width)
        half_square = np.square(offsets).sum(1) / 2
        near = np.flatnonzero(half_square < CLEARANCE**2)
        weights = space.volumes[near] * np.exp(-half_square[near])
        return near, weights, offsets[near], half_square[near]

    def _level_and_detail(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(sample, channel): u against phi and against laplace^2 phi."""
        near, weights, offsets, half_square = self._window(self.geometry.outputs, centre)
        # On any points, this is what makes it blind to cubics.
        cubics = (offsets[:, None] ** exponents(len(centre), 3)).prod(2)
        roots = np.sqrt(np.abs(weights))[:, None]
        wavelet = roots * _unexplained(roots * half_square[:, None] ** 2, roots * cubics)
        u = self.pairs.u[..., near]
        return u @ weights, _of_unit_size(u @ wavelet[:, 0])

    def _moments(self, centre: np.ndarray) -> np.ndarray:
        """(sample, moment): of f, against phi times r^0, r^2 and r^4, and their slopes."""
        near, weights, offsets, half_square = self._window(self.geometry.sources, centre)
        directions = weights[:, None] * np.column_stack([np.ones(len(near)), offsets])
        shapes = np.hstack([directions * half_square[:, None] ** k for k in range(3)])
        return (self.pairs.f[..., near] @ shapes).reshape(len(self.pairs.f), -1)


def _of_unit_size(columns: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(columns, axis=0)
    return columns / np.where(sizes > 0, sizes, 1)


def _unexplained(targets: np.ndarray, columns: np.ndarray) -> np.ndarray:
    columns = _of_unit_size(columns)
    return targets - columns @ np.linalg.lstsq(columns, targets, rcond=1e-6)[0]
