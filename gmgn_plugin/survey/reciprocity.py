"""Whether the pairs show G(x, y) = G(y, x), which halves what there is to learn.

With channels, that is its transpose. For such a kernel, <f_a, u_b> = <u_a, f_b> for any two samples
a and b.
"""

import math

import numpy as np
import torch

from gmgn_plugin.survey.noise import noise_level
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Grid

MIN_SAMPLES = 5
STRONGEST = 25  # combinations of the samples that a strict test looks at
# By dimension, the asymmetry that the trapezoid rule alone can cause.
QUADRATURE_ERROR = {1: 4e-4, 2: 5e-3, 3: 5e-3}


def strict_tolerance(geometry: Geometry) -> float:
    """The asymmetry that computed weights can cause. On tetrahedra their order is low."""
    if geometry.mesh and geometry.dim == 3:
        return QUADRATURE_ERROR[3]
    return 2e-3 if geometry.mesh else 3e-4


def is_reciprocal(
    pairs: Pairs,
    geometry: Geometry,
    weights: np.ndarray | None = None,
    tolerance: float | None = None,
) -> bool:
    """By default with the trapezoid rule's `weights`, and a `tolerance` for that rule's error."""
    is_square = pairs.f.shape[1] == pairs.u.shape[1]
    is_known_at_sources = geometry.output_axes is not None or geometry.shares_grid
    if not is_square or not is_known_at_sources or len(pairs.f) < MIN_SAMPLES:
        return False
    f, u = (torch.tensor(part.astype(float)).flatten(2) for part in pairs)
    f, u = f - f.mean(0), u - u.mean(0)
    weighted = f.flatten(0, 1).numpy() * (geometry.sources.volumes if weights is None else weights)
    if not geometry.shares_grid:
        outputs = Grid(geometry.output_axes or [])
        weighted = weighted @ outputs.interpolation(geometry.sources.points)
    weighted_f = torch.tensor(weighted).reshape(len(f), -1)
    noise = noise_level(u, geometry.outputs) * u.square().mean().sqrt()
    u = u.flatten(1)
    if tolerance:  # a true asymmetry shows in the strong responses, and a rule's error in all
        strongest = torch.linalg.eigh(u @ u.T).eigenvectors[:, -STRONGEST:].T
        weighted_f, u = strongest @ weighted_f, strongest @ u
    products = weighted_f @ u.T
    by_chance = noise * weighted_f.norm() * math.sqrt(2 * len(u))
    allowed = (tolerance or QUADRATURE_ERROR[geometry.dim]) * products.norm() + 2 * by_chance
    return bool((products - products.T).norm() < allowed)
