"""What the training sources excite, and so what their responses can show of G.

Twenty good sources leave most directions untried and still give a fine G, because G is smooth. So
only *systematic* gaps count: regions with no source, and smooth shapes that every source lacks
although there are enough sources to have had them.
"""

import numpy as np
import torch
from scipy.spatial import KDTree

from gmgn_plugin.familiarity import FAR, Coverage, lattice, roughness, smooth_modes
from gmgn_plugin.survey.noise import noise_level
from gmgn_plugin.survey.spread import spread_indices
from gmgn_problems.axes import points_of
from gmgn_problems.spaces import Geometry
from gmgn_problems.spaces.base import Domain

MOST_SOURCES = 400  # more than other analyses take, as each may excite only a small region
# By dimension: how many smooth shapes are checked, at least and at most.
MODES = {1: (3, 8), 2: (3, 11), 3: (4, 11)}
EXCITED_POINT = 0.005  # a point is excited if the sources have this share of their usual size there
EXCITED_SHAPE = 0.01  # the same, for a shape
SPACES_IN_A_GAP = 3  # random loads seldom leave a wider one


def scaled_sources(f: np.ndarray, grid: Domain, centred: bool) -> tuple[np.ndarray, np.ndarray]:
    """Some sources (sample, channel, point) with channels of size 1, and the channels' sizes."""
    f = f[spread_indices(len(f), MOST_SOURCES)]
    f = f.reshape(*f.shape[:2], -1) * grid.inside
    f = f - f.mean(0) if centred and len(f) > 1 else f
    scales = np.abs(f).max((0, 2))
    scales[scales == 0] = 1
    return f / scales[:, None], scales


def independent_directions(f: np.ndarray, space: Domain) -> np.ndarray:
    """f without what is only its rounding or its noise: (direction, channel, point)."""
    rows = f.reshape(len(f), -1)
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    strengths = np.sqrt(squares[::-1].clip(min=0))
    rank = int((strengths > 1e-6 * strengths[0]).sum())
    noise = noise_level(torch.tensor(f), space)
    if noise < 0.2 and rank > 1:  # repeats of a few experiments differ by the noise alone
        floor = 2 * noise * np.sqrt(np.mean(rows**2)) * np.sqrt(rows.shape).sum()
        above = int((strengths > floor).sum())
        if 0 < above < rank and strengths[above - 1] > 4 * strengths[above]:
            rank = above
    return np.tensordot(vectors[:, ::-1][:, :rank].T, f, 1)


def _usual_space(points: np.ndarray) -> float:
    """From each to the furthest of its nearest neighbours, of which it has two for each axis."""
    distinct = np.unique(points, axis=0)
    count = min(2 * points.shape[1] + 1, len(distinct))
    if count < 2:
        return 0.0
    return float(np.median(KDTree(distinct).query(distinct, [count])[0]))


def coverage_of(
    sources: np.ndarray, geometry: Geometry, centred: bool, are_separate: bool = False
) -> Coverage:
    grid = geometry.sources
    bounds = geometry.bounds
    f, scales = scaled_sources(sources, grid, centred)
    sizes = np.linalg.norm(f, axis=(1, 2), keepdims=True)
    directions = independent_directions(f / sizes.clip(min=0.1 * np.median(sizes) or 1), grid)

    unit = (grid.points - bounds[:, 0]) / np.ptp(bounds, axis=1)
    nodes = (points_of(lattice(bounds)) - bounds[:, 0]) / np.ptp(bounds, axis=1)
    nearest = KDTree(unit).query(nodes)[1]
    cells = KDTree(unit).query(unit[nearest], [2])[0][:, 0].clip(max=FAR / 2)
    probes = nodes if geometry.is_at_sites else unit[nearest]
    distance = np.zeros((len(nodes), f.shape[1]))
    for channel, strength in enumerate(np.linalg.norm(directions, axis=0)):
        excited = strength > EXCITED_POINT * np.sqrt(np.mean(strength[grid.inside] ** 2))
        gap = KDTree(unit[excited]).query(probes)[0] if excited.any() else 1
        # One point without a source, as on a wall where every source vanishes, is no gap.
        # Nor are the usual spaces between separate loads.
        usual = _usual_space(unit[excited]) if are_separate else 0.0
        gap = gap * (gap > np.maximum(1.5 * cells, SPACES_IN_A_GAP * usual))
        distance[:, channel] = gap * geometry.holds(points_of(lattice(bounds)), 0.9)

    least, most = MODES[grid.dim]
    count = int(np.clip(len(f) // (2 * f.shape[1]), least, most))
    modes = smooth_modes(bounds, grid.points, count)
    volumes = grid.volumes / grid.volumes.sum()
    moments = ((directions * volumes) @ modes).reshape(len(directions), -1)
    # Inside a mask the modes are not orthogonal, and a combination that vanishes there is no gap.
    overlap = np.kron(np.eye(f.shape[1]), modes.T @ (modes * volumes[:, None]))
    powers, shapes = np.linalg.eigh(moments.T @ moments)
    present = np.einsum("ak,ab,bk->k", shapes, overlap, shapes)
    is_open = (powers < EXCITED_SHAPE**2 * present * powers.mean()) & (present > 0.05)
    open_directions = shapes[:, is_open].reshape(f.shape[1], count, -1)

    raw = scaled_sources(sources, grid, False)[0].reshape(-1, f.shape[1], *grid.shape)
    roughest = np.finfo(np.float32).max if are_separate else roughness(raw, grid).max()
    return Coverage(bounds, scales, distance, open_directions, float(roughest))


def offset_is_determined(sources: np.ndarray, geometry: Geometry, loads: str | None = None) -> bool:
    """Whether the pairs can tell u0 from G.

    They cannot if some smooth a(y) has the same integral against every source: G + u0(x) a(y) with
    no offset then fits just as well. One load moved about is such a case, with a = 1.
    """
    grid = geometry.sources
    f = scaled_sources(sources, grid, centred=False)[0]
    if len(f) < 2:
        return False
    if not np.abs(sources).reshape(len(sources), -1).max(1).all():
        return True  # a run with no source shows u0 itself
    weights = grid.inside if loads == "points" else grid.volumes
    for count in 1, 3, 8, 24:
        if count > 1 and count * f.shape[1] > len(f) / 3:
            break
        moments = (f * weights / weights.sum()) @ smooth_modes(geometry.bounds, grid.points, count)
        moments = moments.reshape(len(f), -1)
        left = 1 - moments @ np.linalg.lstsq(moments, np.ones(len(f)), rcond=1e-6)[0]
        # Under half a sample's worth of evidence, or a small share of a few samples'.
        if np.linalg.norm(left) < min(0.5, 0.05 * len(f) ** 0.5):
            return False
    return True
