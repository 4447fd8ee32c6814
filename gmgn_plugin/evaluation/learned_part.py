"""What a kernel had to learn, and how much of that no training source can check.

With L each row of the kernel less the shapes that it was given, and P the projection on the
sources' span, the pairs test only L P. The rest, L (I - P), is the network's own interpolation.
"""

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.evaluation.coverage import independent_directions, scaled_sources
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integrand import dense_values

ROWS, COLUMNS = 128, 1024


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


@torch.no_grad()
def beyond_the_sources(
    model: GreenModel, f: np.ndarray, centred: bool, nodes: np.ndarray
) -> np.ndarray:
    """The mean square of L (I - P) over x, as (node, out, in).

    It is taken at the source points nearest to the nodes, in units of the model's gain.
    """
    space = model.geometry.sources
    inner = np.flatnonzero(space.inside)
    sides = np.ptp(model.geometry.bounds, axis=1)
    nearest = inner[KDTree(space.points[inner] / sides).query(nodes / sides)[1]]
    # On a line the nodes are too few to show anything beyond the span.
    columns = np.union1d(
        nearest, inner[:: -(-len(inner) // COLUMNS)] if space.dim == 1 else nearest
    )
    of_node = np.searchsorted(columns, nearest)
    rows = np.random.default_rng(0).permutation(columns)[:ROWS]
    x, y = torch.tensor(space.points[rows]), torch.tensor(space.points[columns])
    kernel = (dense_values(model.kernel, x, y) / model.integrand.gain.cpu().double()).numpy()
    learned = learned_part(model, kernel, x, y, rows[:, None] != columns, by_row=True)
    learned = learned.transpose(0, 2, 3, 1)

    directions = independent_directions(scaled_sources(f, space, centred)[0], space)
    span = np.linalg.qr(directions[:, :, columns].reshape(len(directions), -1).T)[0]
    flat = learned.reshape(-1, len(span))
    beyond = (flat - flat @ span @ span.T).reshape(learned.shape)
    return np.mean(beyond**2, axis=0).transpose(2, 0, 1)[of_node]
