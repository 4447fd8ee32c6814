"""How fast G oscillates, from the pairs alone.

Where -a laplace(u) + b . grad(u) - a k^2 u = f, the same holds for the integrals of u and f against
a Gaussian, with the derivatives moved onto that. A regression over the samples then gives k^2 at
the Gaussian's centre, and noise averages out.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from gmgn_plugin.survey.spread import LEAST_SAMPLES
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Space

CENTRES = 12
# By dimension: the Gaussian's width, as a share of the domain's greatest depth.
WIDTH = {1: 0.05, 2: 0.14, 3: 0.19}
CLEARANCE = 4.8  # widths from any wall
UNEXPLAINED = 0.1  # a regression that leaves more than this has found no wave equation
LEAST_WAVES = 1.0  # across the domain; fewer need nothing of their own
ENOUGH_POINTS = 6  # a wavelength


def wavenumber(pairs: Pairs, geometry: Geometry) -> float:
    """The largest local k, in radians per unit of length; 0 if G does not oscillate."""
    sources = geometry.sources
    outputs = geometry.outputs
    dim = geometry.dim
    is_scalar = pairs.f.shape[1] == pairs.u.shape[1] == 1
    if len(pairs.f) < LEAST_SAMPLES or not is_scalar or geometry.sensors is not None:
        return 0.0
    f, u = (part.reshape(-1, part[0].size) for part in pairs)
    f, u = (part - part.mean(0) for part in (f, u))
    points = sources.points[sources.inside]
    walls = sources.wall_points()
    points = np.random.default_rng(0).permutation(points)[:2000]
    side = float(np.ptp(sources.bounds, axis=1).max())
    depths = KDTree(walls).query(points)[0] if len(walls) else np.full(len(points), side / 2)
    width = max(WIDTH[dim] * depths.max(), 1.2 * coarsest_spacing(geometry))
    found = []
    for centre in points[depths > CLEARANCE * width][:CENTRES]:
        offsets, gaussian = _gaussian(outputs, centre, width)
        bent = u @ (gaussian * (np.square(offsets).sum(1) - dim))
        columns = [
            u @ gaussian,
            f @ _gaussian(sources, centre, width)[1],
            *(offsets.T * gaussian) @ u.T,
        ]
        design = np.stack(columns, axis=1)
        sizes = np.abs(design).max(0).clip(min=1e-300)
        weights = np.linalg.lstsq(design / sizes, bent, rcond=1e-8)[0]
        left = np.abs(bent - design / sizes @ weights).max()
        is_explained = left < UNEXPLAINED * np.abs(bent).max()
        found.append(-(weights[0] / sizes[0]).real / width**2 if is_explained else 0)
    if not found or np.median(found) < (2 * math.pi * LEAST_WAVES / side) ** 2:
        return 0.0
    return float(np.quantile(found, 0.7) ** 0.5)


def _gaussian(space: Space, centre: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The points' offsets from the centre, in widths, and the Gaussian times their volumes."""
    offsets = (space.points - centre) / width
    return offsets, np.exp(-np.square(offsets).sum(1) / 2) * space.volumes / width**space.dim


def coarsest_spacing(geometry: Geometry) -> float:
    if mesh := geometry.mesh:
        return float(np.quantile(mesh.spacing, 0.9))
    return float(max(np.diff(axis).max() for axis in geometry.grid.axes))


def check_resolution(wavenumber: float, geometry: Geometry) -> list[str]:
    points = 2 * math.pi / (wavenumber * coarsest_spacing(geometry)) if wavenumber else math.inf
    if points >= ENOUGH_POINTS:
        return []
    return [
        f"The waves have only {points:.1f} points a wavelength, too few to integrate G, so it may "
        f"be wrong. Use a finer grid, with {ENOUGH_POINTS} points a wavelength or more."
    ]
