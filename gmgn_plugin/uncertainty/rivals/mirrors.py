"""On an even grid: one response, shifted to each source and mirrored in the walls.

Such a kernel multiplies each of the box's waves by a gain: cosines between insulated walls, sines
between held ones, and both on a ring. Ridge regression finds the gains, wave by wave. Leaving each
sample out in turn chooses the walls, the damping, and whether there is an offset.
"""

from itertools import product

import numpy as np
from scipy import fft

from gmgn_plugin.survey.spread import gapless
from gmgn_plugin.uncertainty.rivals.ridge import Predictor
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Grid

DAMPINGS = (1e-20, 1e-9, 1e-6, 1e-4)  # of the strongest wave's power in f
MOST_VALUES = 2**20  # of f, in the samples that are used
EVEN = 1e-3  # of a step


def _waves(grid: Grid, axis: int, is_held: bool) -> tuple[np.ndarray, np.ndarray]:
    """The matrices to an axis's waves, and back."""
    identity = np.eye(grid.shape[axis])
    if grid.wraps[axis]:
        return fft.fft(identity, axis=0), fft.ifft(identity, axis=0)
    has_centres = grid.margins_in_cells[axis].mean() > 0.25
    if is_held and not has_centres:
        identity = identity[1:-1]
    transform = (fft.dst if is_held else fft.dct)(identity, 2 if has_centres else 1, axis=0)
    return transform, np.linalg.pinv(transform)


def _along_axes(matrices: list[np.ndarray], fields: np.ndarray) -> np.ndarray:
    for matrix in matrices:  # each product moves its axis to the end
        fields = np.tensordot(fields, matrix, (2, 1))
    return fields


def _gains(f: np.ndarray, u: np.ndarray, offset: bool, damping: float) -> tuple[np.ndarray, ...]:
    """From (wave, sample, channel): gains, offsets, and what is missed of left-out samples."""
    f_mean, u_mean = (offset * part.mean(1, keepdims=True) for part in (f, u))
    f, u = f - f_mean, u - u_mean
    gram = f.conj().swapaxes(1, 2) @ f
    sizes = np.diagonal(gram, axis1=1, axis2=2).real.max(0).clip(min=1e-300)
    solving = np.linalg.inv(gram + np.diag(damping * sizes)) @ f.conj().swapaxes(1, 2)
    gains = solving @ u
    leverages = np.einsum("wsc,wcs->ws", f, solving).real + offset / f.shape[1]
    missed = (u - f @ gains) / (1 - leverages).clip(min=1e-12)[..., None]
    return gains, u_mean - f_mean @ gains, missed


def fit_mirrors(pairs: Pairs, geometry: Geometry) -> Predictor | None:
    grid = geometry.outputs
    if not (isinstance(grid, Grid) and geometry.is_on_a_grid and grid.inside.all()):
        return None
    is_even = all(np.ptp(np.diff(axis)) < EVEN * (axis[1] - axis[0]) for axis in grid.axes)
    if not is_even or len(pairs.f) < 3 or not 2 < min(grid.shape) <= max(grid.shape) < 2**11:
        return None

    def in_waves(fields: np.ndarray, to_waves: list[np.ndarray]) -> np.ndarray:
        return np.moveaxis(_along_axes(to_waves, fields).reshape(*fields.shape[:2], -1), 2, 0)

    def on_grid(f: np.ndarray) -> np.ndarray:
        if geometry.shares_grid:
            return f
        moved = geometry.sources.interpolate(f.reshape(-1, geometry.sources.size).T, grid)
        return moved.T.reshape(*f.shape[:2], *grid.shape)

    f, u = gapless(pairs, geometry).of(np.s_[: max(8, MOST_VALUES // pairs.f[0].size)])
    f = on_grid(f)
    best = None
    for is_held in False, True:
        waves = [_waves(grid, axis, is_held) for axis in range(grid.dim)]
        to_waves, back = map(list, zip(*waves, strict=True))
        sources, responses = in_waves(f, to_waves), in_waves(u, to_waves)

        def in_space(values: np.ndarray, back: list[np.ndarray] = back) -> np.ndarray:
            shape = *values.shape[1:], *(matrix.shape[1] for matrix in back)
            return _along_axes(back, np.moveaxis(values, 0, 2).reshape(shape))

        beyond = u - in_space(responses)
        for offset, damping in product((False, True), DAMPINGS):
            gains, offsets, missed = _gains(sources, responses, offset, damping)
            at_walls = offset * beyond.mean(0)
            error = np.linalg.norm(in_space(missed) + beyond - at_walls)
            if best is None or error < best[0]:
                best = error, to_waves, in_space, gains, offsets, at_walls
    assert best is not None
    _, to_waves, in_space, gains, offsets, at_walls = best

    def predict(new: np.ndarray) -> np.ndarray:
        found = in_space(in_waves(on_grid(new), to_waves) @ gains + offsets) + at_walls
        return found if np.iscomplexobj(u) or np.iscomplexobj(new) else found.real

    return predict
