"""A few of a cluster's own points, from which functions on all of them can be interpolated.

Given sample functions on the points, Gram-Schmidt with pivoting picks the point at which most of
them is still unexplained, again and again: an interpolative decomposition.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from gmgn_plugin.operators.sums.tree.clusters import Members
from gmgn_problems.spaces.lagrange import as_sparse
from gmgn_problems.spaces.scattered import monomials

ROUNDING = 1e-7
# One more degree counts this much. It decides where the lower ones leave a choice.
NEXT_DEGREE = 1e-4


class Skeleton(NamedTuple):
    members: Members
    weights: np.ndarray  # (clusters, candidate, member): from the members' values to all
    spread: np.ndarray  # (clusters, member, member): the products of the functions' values there

    def prolongation(self, candidates: Members) -> sparse.csr_array:
        starts = self.members.starts
        slots = np.arange(self.weights.shape[2])
        columns = np.broadcast_to((starts[:-1, None] + slots)[:, None], self.weights.shape)
        used = candidates.used
        return as_sparse(columns[used], self.weights[used], int(starts[-1]))


def polynomials(points: np.ndarray, candidates: Members, degree: int) -> np.ndarray:
    """(clusters, candidate, function), in each cluster's own box."""
    own = points[candidates.index]
    low, high = own.min(1, keepdims=True), own.max(1, keepdims=True)
    radius = ((high - low).max(2, keepdims=True) / 2).clip(min=1e-300)
    values = monomials((own - (low + high) / 2) / radius, degree + 1)
    values[..., monomials(own[:1, :1], degree).shape[2] :] *= NEXT_DEGREE
    return values


def skeleton_of(
    candidates: Members,
    functions: np.ndarray,
    most: int,
    tolerance: float = ROUNDING,
    multiple: int = 1,
) -> Skeleton:
    """At most `most` members, or fewer once all but `tolerance` of the functions is explained.

    Their number is rounded up to a `multiple`.
    """
    left = torch.from_numpy(functions * candidates.used[..., None]).double()
    count, slots = left.shape[:2]
    every = torch.arange(count)
    counts = torch.from_numpy(candidates.counts)
    power = left.square().sum(2)
    whole = power.sum(1)
    is_taken = torch.from_numpy(~candidates.used)
    going = counts > 0
    ranks = torch.zeros(count, dtype=torch.long)
    pivots = []
    columns = []
    for step in range(min(most, slots)):
        going &= counts > step
        if step % multiple == 0:
            going &= power.sum(1) > tolerance**2 * whole
        if step and not going.any():
            break
        pivot = power.masked_fill(is_taken, -1).argmax(1)
        size = power[every, pivot]
        is_new = going & (size > (ROUNDING / 10) ** 2 * whole)
        column = (left @ left[every, pivot][..., None])[..., 0] / size[:, None]
        column = column.where(is_new[:, None], 0)
        left.baddbmm_(column[..., None], left[every, pivot][:, None], alpha=-1)
        column[every, pivot] = going.double()
        left[every, pivot] *= ~going[:, None]
        power = torch.linalg.vector_norm(left, dim=2).square()
        is_taken[every, pivot] = True
        ranks += going
        pivots.append(pivot)
        columns.append(column)
    chosen, factor = torch.stack(pivots, dim=1), torch.stack(columns, dim=2)
    triangle = factor[every[:, None], chosen]
    weights = torch.linalg.solve_triangular(
        triangle, factor, upper=False, left=False, unitriangular=True
    )
    members = Members(np.take_along_axis(candidates.index, chosen.numpy(), 1), ranks.numpy())
    seen = np.take_along_axis(functions, chosen.numpy()[..., None], 1) * members.used[..., None]
    return Skeleton(members, weights.numpy() * members.used[:, None], seen @ seen.swapaxes(1, 2))
