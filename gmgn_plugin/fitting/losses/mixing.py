"""Better samples from the given ones. The system is linear, so their combinations are samples.

Rotating the samples by the SVD of u separates strong responses from faint ones, and weighting
direction k by max(s_k / s_1, floor)^(-power) lets the optimiser see the faint ones too. That also
magnifies noise, so the floor rises with the noise level.
"""

import torch
from torch import Tensor

# More samples than this are compressed into as many directions, so a step's cost stays bounded.
MAX_DIRECTIONS = 256
LOWEST_FLOOR = 0.01
FLOOR_PER_NOISE = 100  # a direction fainter than so many times the noise is not magnified further
POWER = 0.5  # half way from the samples as they are to all directions counting alike


def leading_directions(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Left singular vectors (samples, directions) and singular values, largest first."""
    if len(rows) > 2 * MAX_DIRECTIONS:
        # Two rounds of subspace iteration find the leading directions of many samples.
        generator = torch.Generator().manual_seed(0)
        basis = torch.randn(len(rows), MAX_DIRECTIONS, generator=generator, dtype=rows.dtype)
        for _ in range(2):
            basis = torch.linalg.qr(rows @ (rows.T @ basis)).Q
        vectors, values = leading_directions(basis.T @ rows)
        return basis @ vectors, values
    squares, vectors = torch.linalg.eigh(rows @ rows.T)
    return vectors.flip(1)[:, :MAX_DIRECTIONS], squares.flip(0)[:MAX_DIRECTIONS].clamp(min=0).sqrt()


def mixing_matrix(u: Tensor, power: float, noise: float) -> Tensor:
    """(directions, samples), for complete u (sample, channel, point)."""
    vectors, values = leading_directions(u.flatten(1))
    if not power or values[0] == 0:
        return vectors.T
    floor = min(1, max(LOWEST_FLOOR, FLOOR_PER_NOISE * noise))
    return (vectors * (values / values[0]).clamp(min=floor) ** -power).T
