"""The network's inputs: the points x and y, scaled to [-1, 1], and optional functions of them.

diagonal    asinh((x - y) / 6h) per axis and ln(|x - y|^2 + h^2), for singular kernels
waves       sines and cosines of x and y, for coefficients that vary in space
ripples     the same, three octaves higher, for coefficients that vary quickly
walls       ln(distance to each face + h), for boundary layers and image singularities
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from gmgn_problems.errors import unknown

OCTAVES = {"waves": (0, 1, 2), "ripples": (3, 4, 5)}


def count_features(names: Sequence[str], dim: int) -> int:
    sizes = {"diagonal": dim + 1, "walls": 4 * dim}
    sizes |= {name: 4 * len(octaves) * dim for name, octaves in OCTAVES.items()}
    for name in names:
        if name not in sizes:
            raise unknown("feature", name, sizes)
    return 2 * dim + sum(size for name, size in sizes.items() if name in names)


def features(names: Sequence[str], x: Tensor, y: Tensor, h: Tensor, aspect: Tensor) -> Tensor:
    """(features, points), from points (dim, points) and the spacing and side lengths (dim, 1)."""
    both = torch.cat([x, y])
    rows = [both]
    if "diagonal" in names:
        offset = (x - y) / (6 * h)
        # asinh, written out because torch's own is not vectorised.
        rows.append(offset.sign() * (offset.abs() + (offset.square() + 1).sqrt()).log() / 2)
        squared = ((x - y) * aspect).square().sum(0, keepdim=True)
        rows.append((squared + (h * aspect).square().mean() / 4).log() / 3 + 0.5)
    if octaves := [k for name, group in OCTAVES.items() if name in names for k in group]:
        phases = torch.cat([both * (math.pi / 2 * 2**octave) for octave in octaves])
        rows += [phases.sin(), phases.cos()]
    if "walls" in names:
        distances = torch.cat([1 + both, 1 - both]).clamp(min=0)
        rows.append((distances + h.repeat(4, 1)).log() / 2)
    return torch.cat(rows) if len(rows) > 1 else both
