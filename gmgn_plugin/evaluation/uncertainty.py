"""How wrong G may be, from the training pairs alone. These parts add in squares:

    fit         the smooth error left in u, which G's own exceeds by a factor
    noise       its level times the root of the kernel's freedom per reading
    unexcited   where and along what no source acted, a share of what the kernel had to learn
    detail      a share of what it learned that is finer than the sources can check
    peak        in 1D, how far other shapes that fit as well differ; it counts with the fit
    ripple      in 1D, what the shape `decaying` has along y that the pairs hardly show
    local       in 1D, the share of the response that a self term carries

A solved series has a posterior, which covers noise and all but a whole region with no source.
docs/more_results.md has the calibration.
"""

import math

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.evaluation.coverage import coverage_of
from gmgn_plugin.evaluation.learned_part import beyond_the_sources, learned_part
from gmgn_plugin.evaluation.local_share import local_share
from gmgn_plugin.evaluation.residuals import residuals_of
from gmgn_plugin.evaluation.ripple import ripple_deviation
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.trust import Coverage, Trust, lattice, smooth_modes
from gmgn_plugin.operators.integrand import dense_values
from gmgn_problems.axes import points_of
from gmgn_problems.dataset import Pairs

# eps_G over the error in u: of a fit that more training would improve, and of smooth noise.
FIT_FACTOR, SMOOTH_NOISE_FACTOR = 3.0, 0.7
# Single precision leaves G this far off, and adds up to this much to the residuals.
ROUNDING, ROUNDING_OF_U = 1e-7, 1e-6
# By dimension: a trained network acts as if it had this many free weights.
FREEDOM = {1: 200, 2: 600, 3: 600}
# Of what a network learned, this share is wrong where nothing constrains it.
UNCONSTRAINED = 0.8
# Of the detail that no source checks, this share is wrong: less if the responses check it instead.
UNCHECKED, UNCHECKED_IF_RECIPROCAL = 0.2, 0.07
REACH = 0.2  # of the domain: how far from a source its information carries
# A posterior takes its prior for the truth, and so is too narrow: more so where it has only that.
POSTERIOR_FACTOR, POSTERIOR_FACTOR_WITH_GAPS = 2.0, 6.0


@torch.no_grad()
def estimate(
    model: GreenModel,
    pairs: Pairs,
    centred: bool,
    held_out_error: float,
    posterior: Tensor | None,
    trained: bool,
    kernel_deviation: float,
) -> Trust:
    """`posterior` is a solved series' variance on the lattice, (x, y, out, in), if there is one.

    `kernel_deviation` is already an eps_G, so the rounding of u is not taken off it.
    """
    coverage, residuals = coverage_of(pairs.f, model.geometry, centred), residuals_of(model, pairs)
    nodes = points_of(lattice(coverage.bounds))
    inside = _inside(model, nodes)
    points, gain = torch.tensor(nodes), model.integrand.gain.cpu().double()
    kernel = (dense_values(model.kernel, points, points) / gain).numpy()
    counted = np.outer(inside, inside) & ~np.eye(len(nodes), dtype=bool)
    power = np.mean(kernel[counted] ** 2, axis=0)  # (out, in)

    factor = SMOOTH_NOISE_FACTOR + residuals.linear_share * (FIT_FACTOR - SMOOTH_NOISE_FACTOR)
    fit = max(factor * _net(residuals.smooth), _net(held_out_error), kernel_deviation, ROUNDING)
    noise = 0.0
    if trained or posterior is None:
        noise = residuals.noise * min(1, FREEDOM[nodes.shape[1]] / residuals.readings) ** 0.5
    region, direction = _openness(coverage, nodes)
    gaps = {"region": region.mean(), "direction": direction.mean() / 2}
    learned = np.mean(learned_part(model, kernel, points, points, counted) ** 2, axis=1)
    learned = UNCONSTRAINED**2 * learned
    if posterior is not None and not trained:
        region, direction = region * coverage.has_gap, np.zeros_like(direction)

    # Half of the error follows G, and half is spread evenly.
    local = local_share(model, pairs)
    ripple = ripple_deviation(model, pairs, math.hypot(residuals.smooth, noise))
    even = {"fit": fit, "noise": noise, "local": local, "ripple": ripple}
    half, ones = sum(share**2 for share in even.values()) / 2, np.ones_like(kernel[:, :1])
    left = [half * power * ones, learned[:, None]]
    right = [ones, np.maximum(region, direction)[:, None, None] * ones]
    parts = {name: share**2 * power for name, share in even.items()}
    parts["region"] = learned[inside].mean(0) * region[inside].mean(0)
    parts["direction"] = learned[inside].mean(0) * (direction - region).clip(min=0)[inside].mean(0)
    if share := _unchecked_share(model, trained):
        left.append(ones)
        right.append(share**2 * beyond_the_sources(model, pairs.f, centred, nodes)[:, None])
        parts["fit"] = parts["fit"] + right[-1][inside, 0].mean(0)
    if posterior is not None:
        has_gaps = any(gaps.values())
        widened = POSTERIOR_FACTOR_WITH_GAPS if has_gaps else POSTERIOR_FACTOR
        table = widened**2 * posterior.numpy()
        left.append(table)
        right.append(np.eye(len(nodes))[:, :, None, None] * ones)
        causes = gaps | {"noise" if residuals.noise > 1e-5 else "fit": 1e-3}
        cause = max(causes, key=causes.__getitem__)
        parts[cause] = parts[cause] + table[counted].mean(0)
    weights = gain.square().numpy() / float(gain.max()) ** 2
    totals = {name: float((part * weights).sum()) for name, part in parts.items()}
    uncertainty = (sum(totals.values()) / ((power * weights).sum() or 1)) ** 0.5
    cause = "local" if local > 0.5 else max(totals, key=totals.__getitem__)
    if cause == "fit" and fit == kernel_deviation:
        cause = "peak"
    factors = np.concatenate(left, axis=1), np.concatenate(right, axis=1)
    return Trust(float(uncertainty), cause, float(half**0.5), *factors, coverage)


@torch.no_grad()
def relative_deviation(model: GreenModel, posterior: Tensor) -> float:
    """The eps_G that a posterior alone implies, with each channel counting alike."""
    nodes = torch.tensor(points_of(lattice(model.geometry.bounds)))
    kernel = dense_values(model.kernel, nodes, nodes) / model.integrand.gain.cpu()
    return float((posterior.sum() / kernel.square().sum().clamp(min=1e-30)).sqrt())


def _unchecked_share(model: GreenModel, trained: bool) -> float:
    """On a line, a solve or a known shape fixes the detail. A network can invent or miss it."""
    network = model.network
    if network.dim == 1 and not (trained and network.features):
        return 0.0
    return UNCHECKED_IF_RECIPROCAL if network.reciprocal or network.symmetric else UNCHECKED


def _net(error_in_u: float) -> float:
    return max(error_in_u**2 - ROUNDING_OF_U**2, 0) ** 0.5


def _inside(model: GreenModel, nodes: np.ndarray) -> np.ndarray:
    inside = model.geometry.sources.is_near(nodes)
    return inside if inside.sum() > 1 else np.ones_like(inside)


def _openness(coverage: Coverage, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From 0 to 1 at each node and channel: for want of sources there, and of some shapes."""
    region = 1 - np.exp(-np.square(coverage.distance / REACH))
    count = coverage.open_directions.shape[1]
    shapes = np.einsum(
        "nm,cmd->ncd", smooth_modes(coverage.bounds, nodes, count), coverage.open_directions
    )
    return region, np.square(shapes).sum(2).clip(max=count) / count
