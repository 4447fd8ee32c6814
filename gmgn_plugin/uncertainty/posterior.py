"""The error bar of a regressed kernel. No factor in it is tuned.

It has two parts, both measured on samples that were left out:

    the posterior's variance, widened by as much as those samples surprise it;
    what the kernel's form cannot follow, as the error of G along the loads (residuals.py).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import nnls
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.familiarity import lattice
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.trust import Trust
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty.doubts.base import Cause
from gmgn_plugin.uncertainty.estimate import Estimate
from gmgn_plugin.uncertainty.residuals import error_along_loads
from gmgn_problems.axes import points_of
from gmgn_problems.spaces import Geometry, Points, Space
from gmgn_problems.spaces.lagrange import grid_matrix

VALUES = 2000  # of G, from which eps_G is estimated
APART = 0.5  # of the loads' spacing: closer pairs count as the diagonal
PARTNERS = 9  # points that each node of the lattice is paired with
OPEN = Cause(
    "posterior",
    "between the measured points, the readings are too few or too noisy to settle it. Add more.",
    shows_as_misfit=False,
)
FORM = Cause(
    "fit",
    "the system does not keep to the form that so few samples allow. Add more samples.",
    "add more samples, so that a network can follow what varies from place to place",
)


class Posterior(NamedTuple):
    variance: Callable[[Tensor, Tensor], Tensor]  # of G over its gain: (pairs, out, in)
    missed: np.ndarray  # like u: what the other samples leave of each reading, or NaN
    surprise: float = 1.0  # the RMS of that, in the deviations that the posterior expects
    noise: float | None = None  # as a share of u, if the regression tells it from G


@torch.no_grad()
def estimate_from(posterior: Posterior, model: GreenModel, survey: Survey) -> Estimate:
    rng = np.random.default_rng(0)
    gain = model.integrand.gain.cpu().double().numpy()
    geometry = model.geometry
    count = VALUES // gain.size

    def variance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        found = posterior.variance(torch.tensor(x), torch.tensor(y)).numpy()
        return max(posterior.surprise, 1) ** 2 * found

    x, y = (_places(geometry, own, count, rng) for own in (geometry.outputs, geometry.sources))
    if geometry.dim > 1:  # G may be infinite where x = y
        is_apart = np.linalg.norm(x - y, axis=1) > APART * _spacing(geometry.sources)
        x, y = (points[is_apart | ~is_apart.any()] for points in (x, y))
    squares = np.square(model.term_kernels(torch.tensor(x), torch.tensor(y)).numpy() / gain)
    variances = variance(x, y)
    power = squares.mean(0)
    form = np.zeros((len(gain), 1))
    if posterior.noise is None:
        form = error_along_loads(model, survey, posterior.missed)[:, None]
    of_form = form**2 * power.mean(1, keepdims=True) * np.ones_like(power)

    weights = np.square(gain / gain.max())
    whole = float(np.sum(power * weights)) or 1
    sizes = {
        cause: float(np.sum(part * weights) / whole) ** 0.5
        for cause, part in ((OPEN, variances.mean(0)), (FORM, of_form))
    }
    sizes = dict(sorted(sizes.items(), key=lambda item: -item[1]))

    # The part that follows G, and then the rest as a function of x times one of y.
    by_pair = np.column_stack([(squares * weights).sum((1, 2)), np.ones(len(x))])
    following = nnls(by_pair, (variances * weights).sum((1, 2)))[0][0]
    rest = np.maximum(variances.mean(0) - following * power, np.median(variances, axis=0))
    partners = max(PARTNERS // gain.size, 3)
    left = _by_place(lambda here, k: variance(here, y[k]), geometry.bounds, partners)
    right = _by_place(lambda here, k: variance(x[k], here), geometry.bounds, partners)
    ones = np.ones_like(left)
    trust = Trust(
        uncertainty=float(np.hypot(*sizes.values())),
        cause=next(iter(sizes)).name,
        share=float(following + sizes[FORM] ** 2 / 2) ** 0.5,
        left=np.concatenate([left * rest, of_form / 2 * ones], axis=1),
        right=np.concatenate([right, ones], axis=1),
        coverage=survey.coverage,
    )
    return Estimate(trust, sizes, variances.mean(0) + of_form, power)


def _by_place(
    variance: Callable[[np.ndarray, np.ndarray], np.ndarray], bounds: np.ndarray, partners: int
) -> np.ndarray:
    """(node, 1, out, in), with a median of 1. `variance` takes points, and their partners' numbers.

    The median over the partners passes by the peak at any one of them.
    """
    axes = lattice(bounds)
    coarse = [axis[::2] for axis in axes]
    nodes = points_of(coarse)
    found = variance(nodes.repeat(partners, 0), np.tile(np.arange(partners), len(nodes)))
    usual = np.median(found.reshape(len(nodes), partners, -1), axis=1)
    usual = grid_matrix(coarse, axes, 2) @ (usual / np.median(usual, axis=0).clip(min=1e-300))
    return usual.reshape(-1, 1, *found.shape[1:])


def _spacing(space: Space) -> float:
    distances = KDTree(space.points).query(space.points, [2])[0]
    return float(np.median(distances.clip(max=np.ptp(space.bounds))))


def _places(geometry: Geometry, own: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """A field's own points. Among separate sites, anywhere near a load or a sensor."""
    if not geometry.is_at_sites:
        space = geometry.sources if isinstance(own, Points) else own
        return rng.choice(space.points[space.inside], count)
    points = np.unique(np.vstack([geometry.outputs.points, geometry.sources.points]), axis=0)
    chosen = rng.choice(points, count)
    nearest = KDTree(points).query(chosen, range(1, min(2 * own.dim + 1, len(points)) + 1))[1]
    beside = points[nearest[np.arange(count), rng.integers(nearest.shape[1], size=count)]]
    return chosen + rng.uniform(0, 0.5, (count, 1)) * (beside - chosen)
