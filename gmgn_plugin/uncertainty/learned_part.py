"""What a kernel had to learn, and how much of that no training source can check.

With L each row of the kernel less the shapes that it was given, and P the projection on the
sources' span, the pairs test only L P. The rest, L (I - P), is the network's own interpolation.
Two things say how far that can be trusted: how large a share of L it is, and how well L does along
the faintest directions of the span, which are the most like it. Tables that use
reciprocity have mended P L too, which leaves (I - P) L (I - P).
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.familiarity import smooth_modes
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales, observed_points
from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.survey.coverage import MOST_SOURCES, independent_directions, scaled_sources
from gmgn_plugin.survey.spread import spread
from gmgn_problems.dataset import Pairs

ROWS = 128
COLUMNS = 1024


class Unchecked(NamedTuple):
    power: np.ndarray  # the mean square of L (I - P) over x: (node, out, in), in units of the gain
    share: float  # of L's power
    # Shares of the whole G, with the shapes that it was given:
    finer: float  # beyond both the span and as many polynomials
    faint: float  # along the fainter half of the span
    faint_error: float  # the misfit along the faintest quarter of the span, over L's response there


def can_be_mended_both_ways(model: GreenModel) -> bool:
    """Whether the residuals show the error of G along y, as they do along x."""
    return model.network.reciprocal and model.geometry.shares_grid


def learned_part(
    model: GreenModel,
    kernel: np.ndarray,
    x: Tensor,
    y: Tensor,
    counted: np.ndarray,
    by_row: bool = False,
) -> np.ndarray:
    """G (x, y, out, in) less the nearest multiples of the shapes that it was given."""
    groups = len(x) if by_row else 1
    left = (kernel * counted[:, :, None, None]).reshape(groups, -1, kernel[0, 0].size)
    for part in model.network.starting_parts():
        shapes = dense_values(part.basis(), x.to(model.device), y.to(model.device))[..., 0]
        columns = (shapes.cpu().numpy() * counted[..., None]).reshape(*left.shape[:2], -1)
        left = left - columns @ (np.linalg.pinv(columns, 1e-6) @ left)
    return left.reshape(kernel.shape)


def _polynomials(bounds: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    """Chebyshev's. Unlike cosines, a few of them follow a G that slopes at the walls."""
    across = (2 * (points - bounds[:, 0]) / np.ptp(bounds, axis=1) - 1).clip(-1, 1)
    return smooth_modes(np.array([[0, np.pi]] * len(bounds)), np.arccos(across), count)


@torch.no_grad()
def beyond_the_sources(
    model: GreenModel, pairs: Pairs, centred: bool, nodes: np.ndarray
) -> Unchecked:
    """It is taken at the source points nearest to the nodes."""
    space = model.geometry.sources
    inner = np.flatnonzero(space.inside)
    sides = np.ptp(model.geometry.bounds, axis=1)
    nearest = inner[KDTree(space.points[inner] / sides).query(nodes / sides)[1]]
    # On a line the nodes are too few to show anything beyond the span.
    columns = np.union1d(
        nearest, inner[:: -(-len(inner) // COLUMNS)] if space.dim == 1 else nearest
    )
    of_node = np.searchsorted(columns, nearest)
    is_mended_both_ways = can_be_mended_both_ways(model) and model.tabulated.at_outputs is not None
    rows = columns if is_mended_both_ways else np.random.default_rng(0).permutation(columns)[:ROWS]
    x, y = torch.tensor(space.points[rows]), torch.tensor(space.points[columns])
    gain = model.integrand.gain.cpu().double().numpy()
    kernel = dense_values(model.term_kernels, x, y).numpy() / gain
    learned = learned_part(model, kernel, x, y, rows[:, None] != columns, by_row=True)
    learned = learned.transpose(0, 2, 3, 1)

    pairs = spread(pairs, MOST_SOURCES)
    sources, sizes = scaled_sources(pairs.f, space, centred)
    directions = independent_directions(sources, space)
    span = np.linalg.qr(directions[:, :, columns].reshape(len(directions), -1).T)[0]
    flat = learned.reshape(-1, len(span))
    beyond = (flat - flat @ span @ span.T).reshape(learned.shape)
    if is_mended_both_ways:
        by_output = beyond.swapaxes(0, 1).reshape(len(span), -1)
        by_output = by_output - span @ (span.T @ by_output)
        beyond = by_output.reshape(beyond.swapaxes(0, 1).shape).swapaxes(0, 1)
    # G may be infinite on the diagonal, and a zero there would count as fine detail.
    own, beside = KDTree(y).query(x, 2)[1].T
    kernel[np.arange(len(x)), own] = kernel[np.arange(len(x)), beside]
    whole = kernel.transpose(0, 2, 3, 1).reshape(flat.shape) / (np.linalg.norm(kernel) or 1)
    inputs = gain.shape[1]
    modes = _polynomials(model.geometry.bounds, y.numpy(), span.shape[1] // inputs)
    coarse = np.linalg.qr(np.hstack([span, np.kron(np.eye(inputs), modes)]))[0]

    # The combinations of the samples that make each faint direction, with a norm of 1.
    faint = directions[3 * len(directions) // 4 :]
    norms = np.sqrt(np.square(faint).sum((1, 2), keepdims=True))
    mixing = np.tensordot(faint / norms**3, sources, ([1, 2], [1, 2]))
    f, u = model.checked_pairs(*pairs)
    seen = observed_points(u, ROWS)
    left = u[:, :, seen] - model.offset.cpu().flatten(1)[:, seen] - model.integrate(f, seen)
    scales = channel_scales(u).numpy()
    missed = np.tensordot(mixing, left.nan_to_num().numpy(), 1) / scales
    to_u = gain * sizes * space.volumes.sum() / len(columns) / scales
    response = np.einsum("xoiy,oi,diy->dox", learned, to_u, (faint / norms)[:, :, columns])
    return Unchecked(
        power=np.mean(beyond**2, axis=0).transpose(2, 0, 1)[of_node],
        share=float(np.sum(beyond**2) / (np.sum(learned**2) or 1)),
        finer=float(np.linalg.norm(whole - whole @ coarse @ coarse.T)),
        faint=float(np.linalg.norm(whole @ span[:, span.shape[1] // 2 :])),
        faint_error=float(np.mean(missed**2) / (np.mean(response**2) or 1)) ** 0.5,
    )
