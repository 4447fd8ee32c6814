"""Coordinates for each cluster in which most entries of the far blocks are too small to matter.

On the skeletons, all entries of a far block are of one size. M turns a cluster's values into the
coefficients of its singular vectors, as seen from afar. These are orthonormal on its points, and
ever fainter, so an entry that links two faint ones is tiny:

    C_l -> M_l C_l N_l^T,        P_l -> M_(l-1) P_l M_l^-1.

The squares of the entries that are dropped add up to the square of the error.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmgn_plugin.native.product import BLOCK_ROWS
from gmgn_plugin.operators.factors import CHUNK_ENTRIES, Factors, Level, stacked
from gmgn_plugin.operators.sums.tree.clusters import Members
from gmgn_plugin.operators.sums.tree.nested import Side
from gmgn_problems.spaces.lagrange import as_sparse

BLOCK = (BLOCK_ROWS, 2)  # the compiled product takes or leaves whole ones
LEAST_WEIGHT = 1e-6  # of the mean, so that a point with no volume keeps its place


class Change(NamedTuple):
    """M and its inverse, on one level."""

    to_graded: sparse.csr_array
    back: sparse.csr_array


def _changes(side: Side, weights: np.ndarray, channels: int) -> list[Change]:
    """Finest first, where nothing changes. `weights` are the points' in the norm."""
    same = sparse.eye_array(channels, dtype=np.float32)
    size = len(weights) * channels
    changes = [Change(*[sparse.eye_array(size, dtype=np.float32, format="csr")] * 2)]
    weights = np.maximum(weights, LEAST_WEIGHT * weights.mean())[side.clusters.order]
    to_orthonormal = sparse.diags_array(np.sqrt(weights), format="csr")
    for level, (skeleton, prolongation) in enumerate(
        zip(side.skeletons, side.prolongations, strict=True)
    ):
        members = skeleton.members
        candidates = side.members[level].of_parents() if level else side.members[0]
        basis = _blocks(to_orthonormal @ prolongation, candidates, members)
        unused = np.eye(basis.shape[2]) * ~members.used[:, None]
        upper = np.linalg.cholesky(basis.swapaxes(1, 2) @ basis + unused).swapaxes(1, 2)
        # Slots that are not used come last.
        seen = upper @ skeleton.spread @ upper.swapaxes(1, 2) - unused
        turned = np.linalg.eigh(-seen).eigenvectors.swapaxes(1, 2) @ upper
        to_orthonormal = _sparse(turned, members)
        pair = to_orthonormal, _sparse(np.linalg.inv(turned), members)
        changes.append(Change(*(sparse.kron(part, same, "csr") for part in pair)))
    return changes


def _blocks(matrix: sparse.csr_array, rows: Members, columns: Members) -> np.ndarray:
    """(clusters, slots, slots): the diagonal ones, which are all that it has."""
    entries = matrix.tocoo()
    cluster, row = (index[entries.row] for index in np.nonzero(rows.used))
    blocks = np.zeros((*rows.used.shape, columns.used.shape[1]))
    blocks[cluster, row, entries.col - columns.starts[cluster]] = entries.data
    return blocks


def _sparse(blocks: np.ndarray, members: Members) -> sparse.csr_array:
    used = members.used
    places = members.starts[:-1, None] + np.arange(used.shape[1])
    columns = np.broadcast_to(places[:, None], blocks.shape)
    return as_sparse(columns[used], (blocks * used[:, None])[used], int(members.starts[-1]))


def graded(
    factors: Factors, sides: list[Side], volumes: np.ndarray, sizes: np.ndarray, error: float
) -> Factors:
    """Less entries whose norm, over their channels' `sizes` (out, in), is `error` in all.

    `sides` are the outputs and the sources, and the `volumes` of those count in that norm.
    """
    weights = np.ones(len(sides[0].clusters.order)), volumes
    outputs, sources = map(_changes, sides, weights, sizes.shape)
    dtype = factors.coarsest.dtype
    far = max(1, sum(level.correction.nnz for level in factors.levels[1:]))
    levels = []
    for k, (restriction, correction, prolongation) in enumerate(factors.levels):
        if k:
            left, right = (side[k].to_graded.astype(dtype) for side in (outputs, sources))
            correction = _thinned(left, correction, right.T.tocsr(), sizes, error**2 / far)
        restriction = sources[k + 1].back.T @ restriction @ sources[k].to_graded.T
        prolongation = outputs[k].to_graded @ prolongation @ outputs[k + 1].back
        levels.append(Level(restriction.astype(dtype), correction, prolongation.astype(dtype)))
    coarsest = outputs[-1].to_graded @ factors.coarsest @ sources[-1].to_graded.T
    return Factors(levels, coarsest.astype(dtype), factors.orders)


def _thinned(
    left: sparse.csr_array,
    matrix: sparse.csr_array,
    right: sparse.csr_array,
    sizes: np.ndarray,
    square_an_entry: float,
) -> sparse.csr_array:
    """left @ matrix @ right, less its smallest blocks."""
    outs, ins = sizes.shape
    rows, columns = matrix.shape
    unit = BLOCK[0] * outs
    step = unit * (1 + rows * CHUNK_ENTRIES // (unit * (matrix.nnz + 1)))

    def some_rows(first: int) -> sparse.csr_array:
        part = left[first : first + step] @ matrix @ right
        shape = part.shape
        allowed = square_an_entry * part.nnz
        part.resize([size + -size % side for size, side in zip(shape, BLOCK, strict=True)])
        blocks = part.tobsr(BLOCK)
        down = np.repeat(np.arange(len(blocks.indptr) - 1), np.diff(blocks.indptr))
        values = blocks.data / sizes[0, 0]
        if sizes.size > 1:
            out = (BLOCK[0] * down[:, None] + np.arange(BLOCK[0])) % outs
            into = (BLOCK[1] * blocks.indices[:, None] + np.arange(BLOCK[1])) % ins
            values = blocks.data / sizes[out[:, :, None], into[:, None]]
        squares = np.einsum("bij,bij->b", values, values)
        ascending = np.sort(squares)
        least = ascending[ascending.cumsum() <= allowed].max(initial=0)
        blocks.data[squares <= least] = 0
        part = blocks.tocsr()
        part.eliminate_zeros()
        part.resize(shape)
        return part

    return stacked(map(some_rows, range(0, rows, step)), matrix.nnz)
