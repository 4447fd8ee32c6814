"""The pairs on which the process is solved, and the features that they give.

Cholesky's method with pivoting picks the pairs that the prior least explains by those before them,
until the rest lie far below the noise. With K = L L^T on those centres, G is L^-1 k(centres, .)
times weights of variance 1, plus a rest that counts as noise. So the cost grows with the number of
readings, and not with its cube.
"""

from collections.abc import Iterator

import torch
from scipy.linalg.lapack import dpstrf
from torch import Tensor
from torch.linalg import solve_triangular

from gmgn_plugin.fitting.solves.regressed.minimise import Values, as_tensors
from gmgn_plugin.fitting.solves.regressed.prior_search import noise_variances
from gmgn_plugin.fitting.solves.regressed.readings import Readings
from gmgn_plugin.kernels.regressed.pairs import OnPairs
from gmgn_plugin.survey.spread import spread_indices

CANDIDATES_A_CENTRE = 2  # pairs that they are picked from
BELOW_THE_NOISE = 0.1  # what the centres may leave of a pair's deviation
CHUNK = 512  # pairs at a time


class Centres:
    def __init__(self, kernel: OnPairs, prior: Values, readings: Readings, most: int) -> None:
        settings = as_tensors(prior)
        self._prior = kernel.covariance(settings)
        some = spread_indices(len(readings.x), CANDIDATES_A_CENTRE * most)
        x, y, blocks = readings.x[some], readings.y[some], readings.blocks[some]
        self._described = self._prior.described(x, y)
        self._blocks = blocks
        matrix = torch.cat([self._to_centres(*chunk)[0] for chunk in in_chunks(x, y, blocks)])
        # In units of the noise, by how closely the readings show each pair.
        precisions = 1 / noise_variances(settings, readings).numpy()
        shown = torch.tensor(readings.loads.power(2).T @ precisions)[some].sqrt()
        matrix.mul_(shown).mul_(shown[:, None])
        least = max(BELOW_THE_NOISE**2, 1e-13 * float(matrix.diagonal().max()))
        root, order, rank, _ = dpstrf(matrix.numpy().T, least, lower=True, overwrite_a=True)
        self.size = max(1, min(rank, most))
        kept = torch.tensor(order[: self.size] - 1).long()
        self._root = torch.tensor(root[: self.size, : self.size]).tril() / shown[kept, None]
        self._places = torch.cat([x[kept], y[kept]], dim=1)
        self._blocks = blocks[kept]
        self._described = self._prior.described(x[kept], y[kept])

    def _to_centres(self, x: Tensor, y: Tensor, blocks: Tensor) -> tuple[Tensor, Tensor]:
        """The pairs' covariances with them, and the pairs' own variances."""
        pairs = self._prior.described(x, y)
        matrix = self._prior.between(pairs, blocks, self._described, self._blocks)
        return matrix, self._prior.variances(pairs, blocks)

    def features(self, x: Tensor, y: Tensor, blocks: Tensor) -> tuple[Tensor, Tensor]:
        """(pair, centre), and the variance of the rest."""
        chunks = (self._to_centres(*chunk) for chunk in in_chunks(x, y, blocks))
        matrices, variances = zip(*chunks, strict=True)
        features = solve_triangular(self._root.T, torch.cat(matrices), upper=True, left=False)
        return features, (torch.cat(variances) - features.square().sum(1)).clamp(min=0)

    def with_weights(self, weights: Tensor) -> list[list[float]]:
        """As `OnPairs` takes them."""
        solved = solve_triangular(self._root.T, weights[: self.size, None], upper=True)
        return torch.cat([self._places, self._blocks[:, None], solved], dim=1).tolist()


def in_chunks(*columns: Tensor) -> Iterator[tuple[Tensor, ...]]:
    return zip(*(column.split(CHUNK) for column in columns), strict=True)
