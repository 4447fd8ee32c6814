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
from gmgn_problems.spaces import Space

VALUES = 2000  # of G, from which eps_G is estimated
PARTNERS = 2  # at least: for each node of the lattice, pairs from which its variance is taken
OPEN = Cause(
    "posterior",
    "the readings are too few, too noisy or too far apart to settle it. Add more.",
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

    x, y = (_among(space, count, rng) for space in (geometry.outputs, geometry.sources))
    if geometry.dim > 1 and not geometry.is_at_sites:  # G may be infinite there
        x, y = (points[(x != y).any(1)] for points in (x, y))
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

    # The part that follows G, and then the rest as a product of its means over x and over y.
    by_pair = np.column_stack([(squares * weights).sum((1, 2)), np.ones(len(x))])
    following = nnls(by_pair, (variances * weights).sum((1, 2)))[0][0]
    nodes = points_of(lattice(geometry.bounds))
    partners = max(PARTNERS, count // len(nodes))
    every = nodes.repeat(partners, 0)
    others = rng.integers(len(x), size=len(every))
    left, right = (
        variance(*pairs).reshape(len(nodes), partners, *gain.shape).mean(1, keepdims=True)
        for pairs in ((every, y[others]), (x[others], every))
    )
    mean = variances.mean(0).clip(min=1e-300)
    rest = (1 - following * power / mean).clip(min=0.1)
    ones = np.ones_like(left)
    trust = Trust(
        uncertainty=float(np.hypot(*sizes.values())),
        cause=next(iter(sizes)).name,
        share=float(following + sizes[FORM] ** 2 / 2) ** 0.5,
        left=np.concatenate([left * rest, of_form / 2 * ones], axis=1),
        right=np.concatenate([right / mean, ones], axis=1),
        coverage=survey.coverage,
    )
    return Estimate(trust, sizes, variances.mean(0) + of_form, power)


def _among(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    """A field's own points. Sensors and sites stand for the places between them too."""
    points = space.points[space.inside]
    chosen = points[rng.integers(len(points), size=count)]
    if hasattr(space, "cells") or len(space.shape) > 1 or len(points) == 1:
        return chosen
    nearest = KDTree(points).query(chosen, min(2 * space.dim + 1, len(points)))[1]
    beside = points[nearest[np.arange(count), rng.integers(nearest.shape[1], size=count)]]
    return chosen + rng.uniform(0, 0.5, (count, 1)) * (beside - chosen)
