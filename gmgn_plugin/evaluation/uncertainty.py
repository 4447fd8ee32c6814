"""How wrong G may be, from the training pairs alone. Three parts add in squares:

    fit         the smooth error left in u, which G's own exceeds by a factor
    noise       its level times the root of the kernel's freedom per reading
    unexcited   where and along what no source acted, a share of what the kernel had to learn

A solved series has a posterior that covers the last two. docs/results.md has the calibration.
"""

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.evaluation.residuals import Residuals
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.trust import Coverage, Trust, lattice, smooth_modes
from gmgn_plugin.operators.integrand import dense_values
from gmgn_problems.axes import points_of

# eps_G over the error in u: of a fit that more training would improve, and of smooth noise.
FIT_FACTOR, SMOOTH_NOISE_FACTOR = 3.0, 0.7
ROUNDING = 1e-7
# By dimension: a trained network acts as if it had this many free weights.
FREEDOM = {1: 200, 2: 600, 3: 600}
# Of what a network learned, this share is wrong where nothing constrains it.
UNCONSTRAINED = 0.3
# A series leans on its smoothness along an open direction, which holds better than across a region.
SERIES_IN_OPEN_DIRECTIONS = 0.01
REACH = 0.2  # of the domain: how far from a source its information carries
POSTERIOR_FACTOR = 2.0  # a posterior takes its prior for the truth, and so is too narrow


@torch.no_grad()
def estimate(
    model: GreenModel,
    coverage: Coverage,
    residuals: Residuals,
    held_out_error: float,
    posterior: Tensor | None,
    trained: bool,
) -> Trust:
    """`posterior` is a solved series' variance on the lattice, (x, y, out, in), if there is one."""
    nodes = points_of(lattice(coverage.bounds))
    inside = _inside(model, nodes)
    points, gain = torch.tensor(nodes), model.integrand.gain.cpu().double()
    kernel = (dense_values(model.kernel, points, points) / gain).numpy()
    counted = np.outer(inside, inside) & ~np.eye(len(nodes), dtype=bool)
    power = np.mean(kernel[counted] ** 2, axis=0)  # (out, in)

    factor = SMOOTH_NOISE_FACTOR + residuals.linear_share * (FIT_FACTOR - SMOOTH_NOISE_FACTOR)
    fit = max(factor * residuals.smooth, held_out_error, ROUNDING)
    noise = 0.0
    if trained or posterior is None:
        noise = residuals.noise * min(1, FREEDOM[nodes.shape[1]] / residuals.readings) ** 0.5
    region, direction = _openness(coverage, nodes)
    learned = UNCONSTRAINED**2 * np.mean(_learned(model, kernel, counted) ** 2, axis=1)
    if posterior is not None and not trained:
        direction = direction * SERIES_IN_OPEN_DIRECTIONS**2

    # Half of the error follows G, and half is spread evenly.
    half, ones = (fit**2 + noise**2) / 2, np.ones_like(kernel[:, :1])
    left = [half * power * ones, learned[:, None]]
    right = [ones, np.maximum(region, direction)[:, None, None] * ones]
    parts = {"fit": fit**2 * power, "noise": noise**2 * power}
    parts["region"] = learned[inside].mean(0) * region[inside].mean(0)
    parts["direction"] = learned[inside].mean(0) * (direction - region).clip(min=0)[inside].mean(0)
    if posterior is not None:
        table = POSTERIOR_FACTOR**2 * posterior.numpy()
        left.append(table)
        right.append(np.eye(len(nodes))[:, :, None, None] * ones)
        gaps = {"region": region.mean(), "direction": direction.mean() / 2, "noise": 1e-3}
        cause = (
            max(gaps, key=gaps.__getitem__) if residuals.noise > 1e-5 or direction.any() else "fit"
        )
        parts[cause] = parts[cause] + table[counted].mean(0)
    weights = gain.square().numpy() / float(gain.max()) ** 2
    totals = {name: float((part * weights).sum()) for name, part in parts.items()}
    uncertainty = (sum(totals.values()) / ((power * weights).sum() or 1)) ** 0.5
    cause = max(totals, key=totals.__getitem__)
    factors = np.concatenate(left, axis=1), np.concatenate(right, axis=1)
    return Trust(float(uncertainty), cause, float(half**0.5), *factors, coverage)


@torch.no_grad()
def relative_deviation(model: GreenModel, posterior: Tensor) -> float:
    """The eps_G that a posterior alone implies, with each channel counting alike."""
    nodes = torch.tensor(points_of(lattice(model.geometry.bounds)))
    kernel = dense_values(model.kernel, nodes, nodes) / model.integrand.gain.cpu()
    return float((posterior.sum() / kernel.square().sum().clamp(min=1e-30)).sqrt())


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


def _learned(model: GreenModel, kernel: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """G less the nearest multiple of any shape that it was given."""
    for part in model.network.starting_parts():
        nodes = torch.tensor(points_of(lattice(model.geometry.bounds)), device=model.device)
        shapes = dense_values(part.basis(), nodes, nodes)[..., 0].cpu().numpy()
        flat = kernel.reshape(*kernel.shape[:2], -1)
        strengths = np.linalg.lstsq(shapes[counted], flat[counted])[0]
        kernel = (flat - shapes @ strengths).reshape(kernel.shape)
    return kernel * counted[:, :, None, None]
