"""Finding the modes on which a family is interpolated through its inverse (terms/low_rank.py).

Where there are enough values of mu, leaving each out in turn decides how many modes to take, if
any, and how far to trust the result.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from gmgn_plugin.models.terms.low_rank import mixed, rational
from gmgn_plugin.models.terms.parameters import ParameterBasis
from gmgn_problems.spaces import Space

# (function, source, channel, point), from real sources (source, channel, point).
Members = Callable[[np.ndarray], np.ndarray]

MOST_MODES = {1: 40, 2: 96, 3: 96}  # by dimension
# A mode is used if G is this many times larger on it than G's error.
CLEAR_OF_THE_ERROR = 10
ENOUGH_VALUES = 5
# The error of interpolating, as a share of what a cruder method changes, where no value can be
# left out to measure it.
DOUBT = 0.1
DOUBT_WITHOUT_MODES = 0.5
LEAST_DOUBT = 0.01  # where one can


class Rational(NamedTuple):
    modes: np.ndarray  # (mode, channel, point)
    reduced: np.ndarray  # (function, mode, mode)
    doubt: float


def fit_rational(
    members: Members, basis: ParameterBasis, space: Space, channels: int, error: float
) -> Rational:
    """`error` is the relative error of the kernels at the trained values."""
    modes, sizes = _leading_modes(members, space, channels)
    modes = modes[: max(2, int((sizes > CLEAR_OF_THE_ERROR * error * sizes[0]).sum()))]
    reduced = np.einsum("mcp,bncp->bmn", modes * space.volumes, members(modes), optimize=True)
    count = len(modes)
    doubt = DOUBT
    if len(basis.nodes) >= ENOUGH_VALUES:
        count, doubt = _by_leaving_out(basis.nodes, torch.tensor(reduced))
    return Rational(modes[:count], reduced[:, :count, :count], doubt)


def _leading_modes(members: Members, space: Space, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Real and orthonormal, of the range of all members together, by subspace iteration."""
    count = min(MOST_MODES[space.dim], channels * int(space.inside.sum()) // 4 + 2)
    roots = np.sqrt(space.volumes)
    inverse_roots = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)
    modes = np.random.default_rng(0).standard_normal((count + 8, channels, space.size))
    for _ in range(3):
        images = (members(modes) * roots).reshape(-1, channels * space.size)
        images = np.concatenate([images.real, images.imag]) if np.iscomplexobj(images) else images
        _, sizes, vectors = np.linalg.svd(images, full_matrices=False)
        modes = vectors[: count + 8].reshape(-1, channels, space.size) * inverse_roots
    return modes[:count], sizes[:count]


def _by_leaving_out(values: np.ndarray, reduced: torch.Tensor) -> tuple[int, float]:
    """The number of modes, and the doubt. Values at the ends of the range stay in."""
    counts = sorted({0, *(reduced.shape[1] * quarter // 4 for quarter in (1, 2, 3, 4))})
    is_inner = ((values > values.min(0)) & (values < values.max(0))).any(1)
    errors, changes = np.zeros((2, len(counts), is_inner.sum()))
    for column, left_out in enumerate(np.flatnonzero(is_inner)):
        others = np.arange(len(values)) != left_out
        mu = torch.tensor(values[[left_out]])
        basis = ParameterBasis.through(values[others])
        truth = reduced[left_out]
        plain = mixed(basis(mu), reduced[others])[0]
        for row, count in enumerate(counts):
            guess = plain.clone()
            guess[:count, :count] = rational(basis(mu), reduced[others][:, :count, :count])[0]
            cruder = plain if count else mixed(basis.cruder(mu), reduced[others])[0]
            errors[row, column] = (guess - truth).norm() / truth.norm()
            changes[row, column] = (guess - cruder).norm() / truth.norm()
    if not is_inner.any():
        return counts[-1], DOUBT
    best = int(np.log(errors + 1e-300).mean(1).argmin())
    doubt = np.median(errors[best] / changes[best].clip(min=1e-300))
    return counts[best], float(np.clip(doubt, LEAST_DOUBT, 1))
