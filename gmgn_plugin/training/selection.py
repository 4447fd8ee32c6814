"""Giving the network only the freedom that the data support.

Extra inputs let the network fit hard kernels. They also let it invent detail that smooth or
noisy data cannot contradict, which spoils G while leaving eps_u alone. So each candidate gets a
short trial, and the simplest one that is not clearly worse on held-out training pairs wins.
"""

from typing import Any

import torch
from torch import Tensor

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.operators.grid import trapezoid_weights
from gmgn_plugin.operators.interpolation import grid_matrix
from gmgn_plugin.training.config import Config
from gmgn_plugin.training.metrics import observed_points
from gmgn_plugin.training.mixing import noise_level
from gmgn_problems.dataset import Dataset, Pairs

Choices = dict[str, Any]

PLAIN: Choices = {"features": [], "self_term": False}
SMOOTH: Choices = {"features": ["waves", "walls"], "self_term": False}
SINGULAR: Choices = {"features": ["diagonal", "walls"], "self_term": True}
RICH: Choices = {"features": ["diagonal", "waves", "walls"], "self_term": True}
RIPPLED: Choices = {"features": ["diagonal", "waves", "walls", "ripples"], "self_term": True}
TRIAL_SHARE, MIN_TRIAL_STEPS, MIN_SAMPLES = 0.1, 100, 5
# Beyond 1D every kernel is singular, and only with this few samples does the network overfit.
# Then less freedom pays, and so does symmetry, which otherwise fits slightly worse.
FEW_SAMPLES = 50
HELD_OUT, SCORED_PAIRS = 64, 2**19
# A richer candidate must divide the error by this much.
MARGIN = 2
# Trials that all leave more of u than this unexplained say nothing, so the richest wins.
FAILED = 0.5
# By dimension, the asymmetry that the trapezoid rule alone can cause.
QUADRATURE_ERROR = {1: 4e-4, 2: 5e-3, 3: 5e-3}


def trial_steps(steps: int) -> int:
    return round(TRIAL_SHARE * steps)


def candidates(config: Config, data: Dataset) -> list[Choices]:
    """What is left to try once the user's own settings are put in."""
    network, training = config["model"]["network"], config["training"]
    if training["protocol"] == "paper":
        return [{}]
    fixed = {"features": network["features"], "self_term": config["model"]["self_term"]}
    fixed = {name: value for name, value in fixed.items() if value is not None}
    if data.dim == 1:
        simplest_first = [PLAIN, SMOOTH, RICH, RIPPLED]
    else:
        simplest_first = [SINGULAR, RICH] if len(data.train.f) <= FEW_SAMPLES else [RICH]
    if network.get("symmetric", False) is None:
        fixed["symmetric"] = len(simplest_first) > 1 and is_reciprocal(data)
    options = [choices | fixed for choices in simplest_first]
    options = [choices for k, choices in enumerate(options) if choices not in options[:k]]
    if trial_steps(training["steps"]) < MIN_TRIAL_STEPS or len(data.train.f) < MIN_SAMPLES:
        return options[:2][-1:]
    return options


def asymmetry(data: Dataset) -> tuple[float, float]:
    """How far <f_a, u_b> is from <u_a, f_b>, and how far noise alone would put it."""
    f, u = (torch.tensor(part[:200].astype(float)).flatten(1) for part in data.train)
    f, u = f - f.mean(0), u - u.mean(0)
    to_sources = grid_matrix(data.output_axes or [], data.source_axes, 4)
    tested = torch.tensor((f.numpy() * trapezoid_weights(data.source_axes)) @ to_sources)
    products = tested @ u.T
    noise = noise_level(u[:, None]) * u.square().mean().sqrt() * tested.norm() * (2 * len(u)) ** 0.5
    return float((products - products.T).norm() / products.norm()), float(noise / products.norm())


def is_reciprocal(data: Dataset) -> bool:
    """Whether the pairs show G(x, y) = G(y, x), which halves what there is to learn."""
    f, u = data.train
    if f.shape[1] > 1 or u.shape[1] > 1 or data.output_axes is None or len(f) < MIN_SAMPLES:
        return False
    observed, by_chance = asymmetry(data)
    # Missing readings make these NaN, and so the answer no.
    return observed < QUADRATURE_ERROR[data.dim] + 2 * by_chance


def split(pairs: Pairs) -> tuple[Pairs, Pairs]:
    kept = len(pairs.f) - min(HELD_OUT, len(pairs.f) // 5 + 1)
    return Pairs(*(part[:kept] for part in pairs)), Pairs(*(part[kept:] for part in pairs))


@torch.no_grad()
def score(model: GreenModel, held_out: Pairs) -> Tensor:
    """Residuals (sample, channel, point) on the held-out pairs, less their mean: the offset."""
    f, u = model._as_pairs(*held_out)
    points = observed_points(u, SCORED_PAIRS // model._integrator.rows.pairs_per_row + 1)
    f = f.unflatten(2, model._geometry.source_shape).to(model.device)
    residual = (model(f, points.to(model.device)).cpu() - u[:, :, points]) / channel_scales(u)
    return (residual - residual.nanmean(0)).nan_to_num().float()


def choose(residuals: list[Tensor]) -> int:
    """The first candidate whose error, net of the noise in u, is within `MARGIN` of the best."""
    squares = [float(residual.square().mean()) for residual in residuals]
    best = residuals[squares.index(min(squares))]
    noise = min(1, noise_level(best)) ** 2 * min(squares)
    if min(squares) - noise > FAILED**2:
        return len(squares) - 1
    # Where noise hides the error, a difference under 2% of its power is taken for chance.
    allowed = noise + MARGIN**2 * max(min(squares) - noise, 0.02 * noise)
    return next(k for k, square in enumerate(squares) if square <= allowed)
