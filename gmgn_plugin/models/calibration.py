"""What a model takes from the data in closed form: its gains and its offset.

Throughout, f and u are (sample, channel, point), and NaN in u marks a missing reading.
"""

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.fields import as_tensor, check_shape
from gmgn_problems.errors import InputError
from gmgn_problems.spaces import Geometry, Space

# The mean residual is an offset when it is this many times its own standard error.
OFFSET_SIGNIFICANCE = 3
EXTREME_DIGITS = 15  # the squares of sizes beyond 10^(+-this) leave single precision
LARGE_OFFSET = 3e3  # of u0 over the variation of u, which single precision then blurs


def checked(
    f: ArrayLike | Tensor, u: ArrayLike | Tensor, geometry: Geometry, channels: tuple[int, int]
) -> tuple[Tensor, Tensor]:
    """Copies in float64 on the CPU, with u NaN outside the domain. `channels` are (out, in)."""
    f, u = (as_tensor(values).detach().cpu() for values in (f, u))
    if f.is_complex() or u.is_complex():
        raise InputError(
            "The pairs are complex, and would lose their imaginary parts here. Build the model "
            "with design(data), and give it the same data."
        )
    check_shape(f, channels[1], geometry.sources.shape)
    check_shape(u, channels[0], geometry.outputs.shape)
    if len(f) != len(u) or not len(f):
        raise InputError(f"f has {len(f)} samples and u {len(u)}. Give one or more pairs.")
    f = _inside(f, geometry.sources, 0)
    u = _inside(u, geometry.outputs, torch.nan)
    is_finite = (f.sum() + u.sum()).isfinite()  # which spares most data the tests below
    if not is_finite and (not f.isfinite().all() or u.isinf().any() or u.isnan().all()):
        raise InputError("f must be finite, and u finite or, for some missing readings, NaN.")
    return f, u


def _inside(fields: Tensor, space: Space, elsewhere: float) -> Tensor:
    copied = fields.flatten(2).to(torch.float64, copy=True)
    return copied.index_fill_(2, torch.from_numpy(np.flatnonzero(~space.inside)), elsewhere)


def observed_points(u: Tensor, count: int) -> Tensor:
    """A fixed random choice of the points at which u has a reading."""
    seen = (~u.isnan().all(0).all(0)).nonzero()[:, 0]
    order = torch.randperm(len(seen), generator=torch.Generator().manual_seed(0))
    return seen[order[:count]].sort().values


def channel_scales(values: Tensor, centred: bool = True) -> Tensor:
    """(channel, 1): the RMS variation between samples, else the RMS, else 1."""
    rms = _rms(values)
    if not centred:
        return rms.where(rms > 0, 1)[:, None]
    mean = values.mean(0)
    variation = _rms(values - (values.nanmean(0) if mean.isnan().any() else mean))
    return variation.where(variation > 1e-12 * rms, rms.where(rms > 0, 1))[:, None]


def _rms(values: Tensor) -> Tensor:
    """By channel. Without gaps it needs no copy, and is several times quicker."""
    squares = torch.linalg.vector_norm(values, dim=2).square().mean(0) / values.shape[2]
    return (values.square().nanmean((0, 2)) if squares.isnan().any() else squares).sqrt()


def sample_weights(f: Tensor) -> Tensor:
    """(sample, 1, 1): evens out the samples' sizes, but does not magnify faint ones much."""
    by_channel = torch.linalg.vector_norm(f, dim=2, keepdim=True) / channel_scales(f)
    sizes = (by_channel.square().mean(1, keepdim=True) / f.shape[2]).sqrt()
    if not sizes.any():
        return torch.ones_like(sizes)
    return 1 / sizes.clamp(min=0.3 * sizes[sizes > 0].median())


def gains(f: Tensor, u: Tensor, weights: np.ndarray) -> tuple[Tensor, Tensor]:
    """(out, in) sizes of G and of the self term.

    By Cauchy-Schwarz, rms(u) <= rms(G) sqrt(volume * lambda), where lambda is the largest
    eigenvalue of the covariance of f. For a smoothing kernel the two sides are close.
    """
    f_scale = channel_scales(f)
    u_scale = channel_scales(u)
    some = ((f - f.mean(0) if len(f) > 1 else f) / f_scale)[:256] * torch.tensor(weights).sqrt()
    largest = torch.linalg.eigvalsh(torch.einsum("acp,bcp->cab", some, some))[:, -1] / len(some)
    ratio = u_scale / f_scale.T
    return ratio / (weights.sum() * largest.where(largest > 0, 1)).sqrt(), 0.03 * ratio


def needs_double_precision(f: Tensor, u: Tensor, volume: float) -> bool:
    """Whether single precision would lose the response beside its offset, or G in these units."""
    f_size = channel_scales(f)
    u_size = channel_scales(u)
    sizes = torch.cat([f_size, u_size, (u_size / f_size.T).flatten()[:, None] / volume])
    is_extreme = (
        sizes.log10().abs().max() > EXTREME_DIGITS or abs(np.log10(volume)) > EXTREME_DIGITS
    )
    return bool(is_extreme or (channel_scales(u, centred=False) / u_size).max() > LARGE_OFFSET)


def mean_residual(f: Tensor, residual: Tensor) -> tuple[Tensor, Tensor]:
    """The mean of u - A f, (channel, point); and by channel, whether it is more than chance."""
    weights = sample_weights(f).square()
    if residual.sum().isnan():
        weights = weights * residual.isfinite()
        residual = residual.nan_to_num()
    total = weights.sum(0)
    mean = (weights * residual).sum(0) / total
    standard_error = (weights * (residual - mean)).square().sum(0) / total.square()
    real = mean.square().nansum(1) > OFFSET_SIGNIFICANCE**2 * standard_error.nansum(1)
    return mean, real


def offset(f: Tensor, residual: Tensor, outputs: Space) -> Tensor:
    """(channel, point): the mean residual where it is real; and uniform, unless that is denied."""
    mean, real = mean_residual(f, residual)
    if not real.any():
        return torch.zeros_like(mean)
    level = mean.nanmean(1, keepdim=True)
    varies = mean_residual(f, residual - level)[1]
    mean = mean.where(varies[:, None], level)
    return torch.tensor(filled(mean.numpy(), outputs)) * real[:, None]


def filled(fields: np.ndarray, space: Space) -> np.ndarray:
    """With each NaN the mean of its neighbours by inverse distance, and zero outside the domain."""
    flat = fields.reshape(-1, space.size).copy()
    inside = space.inside
    for field in flat:
        seen = np.isfinite(field) & inside
        if seen.any() and (wanted := inside & ~seen).any():
            neighbours = list(range(1, min(2 * space.dim, seen.sum()) + 1))
            distance, index = KDTree(space.points[seen]).query(space.points[wanted], neighbours)
            weight = 1 / np.maximum(distance, 1e-100)
            field[wanted] = (field[seen][index] * weight).sum(1) / weight.sum(1)
    return np.nan_to_num(np.where(inside, flat, 0)).reshape(fields.shape)
