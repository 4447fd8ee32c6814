"""The prior of the shifted kernel's weights, and their posterior mean under it.

The profile's weights are s^p times a function that is smooth in ln s, and constant below the width
of a cell. The weights of higher waves shrink with their order, and the evidence decides how fast.
For a uniform system they vanish.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.linalg import solve_triangular
from torch.nn.functional import pad

from gmgn_plugin.fitting.solves.regressed.folds import Equations, Folds, Rows
from gmgn_plugin.fitting.solves.regressed.minimise import as_tensors, minimised
from gmgn_plugin.kernels.regressed.covariance import matern
from gmgn_plugin.kernels.regressed.shifted import NARROWEST, Shifted
from gmgn_plugin.regression import EXACT

EVALUATIONS = 30
SHRINKING = (0, 1, 2, 3.5, 6)  # of the logarithm of a size
AS_GOOD = 1.05  # times the least power of the error: the stiffest prior within this is taken
# But for the power, these are logarithms. The decays are those of the drift and of the rest.
START = {
    "power": 0.0,
    "length": 1.0,
    "profile": 5.0,
    "drift": -3.0,
    "rest": 2.0,
    "decay": [-1.0] * 2,
}
BOUNDS = {
    "power": (-1.5, 4),
    "length": (1, 3),
    "profile": (-5, 16),
    "drift": (-20, 1),
    "rest": (-10, 14),
    "decay": (-4, 0),
}
# Multiplies rows by the matrix that makes the weights from standard normals, in units of the noise.
Prior = Callable[[Tensor], Tensor]


def best_prior(kernel: Shifted, rows: Rows, folds: Folds) -> Prior:
    equations = folds.equations()

    def cost(settings: dict[str, Tensor]) -> Tensor:
        _, root, misfit = solved(equations, _prior(kernel, settings))
        return equations.readings * misfit.log() + 2 * root.diagonal().log().sum()

    likeliest = minimised(cost, START | {"power": 2.0 - kernel.dim}, BOUNDS, EVALUATIONS)[0]
    return _stiffened(kernel, as_tensors(likeliest), rows, folds)


def _prior(kernel: Shifted, settings: dict[str, Tensor]) -> Prior:
    widths = torch.tensor(kernel.widths).log()
    # Within a cell the loads show only the profile's integral, so there it is one power law.
    within = int((widths < widths[0] - math.log(NARROWEST)).sum()) - 1
    resolved = widths[within:]
    alike = matern((resolved[:, None] - resolved).abs() / settings["length"].exp())
    sizes = (settings["power"] * (widths - widths.mean()) + settings["profile"]).exp()
    root = torch.linalg.cholesky(alike)[(torch.arange(len(widths)) - within).clamp(min=0)]
    profile = sizes[:, None] * pad(root, (within, 0))
    orders = torch.tensor(kernel.orders.sum(1))
    drift = (settings["decay"][0] * orders + settings["drift"] * (orders > 0)).exp().repeat(2)
    rest = (settings["decay"][1] * (orders[:, None] + orders) + settings["rest"]).exp().flatten()

    def times(rows: Tensor) -> Tensor:
        by_block = rows.reshape(-1, kernel.count)
        modulating, smooth = by_block.split([kernel.count - len(rest), len(rest)], 1)
        modulating = profile.T @ modulating.unflatten(1, (len(widths), -1)) * drift
        return torch.cat([modulating.flatten(1), smooth * rest], dim=1).view(rows.shape)

    return times


class Solved(NamedTuple):
    normals: Tensor
    root: Tensor  # of their precision
    misfit: Tensor  # with the prior's penalty


def solved(equations: Equations, prior: Prior) -> Solved:
    precision = prior(prior(equations.gram).T)
    damping = 1 + 1e-14 * precision.detach().diagonal().max()
    root = torch.linalg.cholesky(precision + damping * torch.eye(len(precision)))
    half = solve_triangular(root, prior(equations.moments)[:, None], upper=False)
    misfit = (equations.power - half.square().sum()).clamp(min=0) + EXACT * equations.power
    return Solved(solve_triangular(root.T, half, upper=True)[:, 0], root, misfit + 1e-300)


def weights_of(equations: Equations, prior: Prior) -> Tensor:
    normals = solved(equations, prior).normals
    return prior(torch.eye(len(normals), dtype=normals.dtype)) @ normals


def _stiffened(kernel: Shifted, settings: dict[str, Tensor], rows: Rows, folds: Folds) -> Prior:
    """The evidence takes a misfit for noise, and so follows it too far. Left-out samples do not."""
    apart = [(folds.equations(fold), folds.left_out(rows, fold)) for fold in folds.used]

    def error(settings: dict[str, Tensor]) -> float:
        prior = _prior(kernel, settings)
        return sum(
            float(own.missed(weights_of(kept, prior)).square() @ own.precisions)
            for kept, own in apart
        )

    for name in ("drift", "rest", "profile") if apart else ():
        options = [settings | {name: settings[name] - step} for step in SHRINKING]
        errors = np.array(list(map(error, options)))
        settings = options[np.flatnonzero(errors <= AS_GOOD * errors.min())[-1]]
    return _prior(kernel, settings)
