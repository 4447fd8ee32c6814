"""The walls of a meshed domain, and what they tell a kernel about each point.

The depth behind some walls is smooth inside, and tends to the distance from them:

    d(x) = c / integral over those walls of |x - s|^(-dim) ds,        c = pi in 2D, 2 pi in 3D.

A face adds the angle that it subtends over its distance from x. The depth behind flat walls
(flat_walls.py) is 1 / sum_k (1 / distance from wall k). Two more quantities help the networks:
the nearness of re-entrant corners, and an angle that jumps across a slit as G does.
"""

import math
from collections.abc import Sequence
from operator import itemgetter

import numpy as np
import torch
from torch import Tensor

from gmgn_plugin.kernels.flat_walls import flat_walls, sharing_mirrors
from gmgn_plugin.kernels.images import Mirror
from gmgn_plugin.kernels.memo import Memo
from gmgn_plugin.tables import Table
from gmgn_problems.axes import relative_sides
from gmgn_problems.spaces.simplices import area_vectors, re_entrant_corners

CHUNK = 2**16  # points times faces
FEW_FACES = 400
ON_THE_FACE = 1e-13  # in half sides: the least depth
STEP = 1e-6  # in half sides: of the differences that give a depth's slope
CORNER_SOFTENING = 4e-3  # in half sides


class Facets:
    """`faces` (faces, dim, dim) are corners in `box`, ordered so that their normals point out.

    `zero` marks those on which u is zero, and `thin` the sides of slits.
    """

    def __init__(
        self, box: np.ndarray, faces: Sequence, zero: Sequence[bool], thin: Sequence[bool]
    ) -> None:
        dim = len(box)
        half_sides = np.ptp(box, axis=1) / 2
        lengths = relative_sides(half_sides)
        corners = (np.array(faces) - box.mean(1)) / half_sides * lengths
        is_zero = np.array(zero, bool)
        is_thin = np.array(thin, bool)
        areas = area_vectors(corners)
        walls = flat_walls(corners, is_zero)
        is_flat = np.any([np.zeros_like(is_zero), *(wall.faces for wall in walls)], axis=0)
        kinds = []
        self._planes = []
        for kind in True, False:
            of_kind = [wall for wall in walls if is_zero[wall.faces][0] == kind]
            for group in sharing_mirrors(of_kind, corners):
                kinds.append(kind)
                self._planes.append(Table([wall.plane for wall in group]))
        curved = [kind for kind in (True, False) if (is_zero[~is_flat] == kind).any()]
        self.mirrors = [
            Mirror(itemgetter(dim + k), None, kind) for k, kind in enumerate(kinds + curved)
        ]
        tips, turns = re_entrant_corners(corners)
        self._tips = Table(tips.T)
        self._turns = Table(turns)

        corners, areas, is_zero, is_thin = (a[~is_flat] for a in (corners, areas, is_zero, is_thin))
        # A slit is one wall, though it has two sides.
        sizes = np.linalg.norm(areas, axis=1) * np.where(is_thin, 0.5, 1)
        self._sizes = Table([sizes * (is_zero == kind) for kind in curved])
        self._corners = Table(corners.transpose(1, 2, 0))
        self._lengths = Table(lengths[:, None])
        self.has_slit = bool(is_thin.any())
        self._one_side = Table(np.zeros(len(corners)))
        if self.has_slit:
            across = np.linalg.svd(areas[is_thin], full_matrices=False)[2][0]
            self._one_side = Table(is_thin & (areas @ across > 0))
        self._at, self._slopes_at = Memo(self._quantities), Memo(self._slopes)

    def located(self, points: Tensor) -> Tensor:
        """Points (dim, points) in [-1, 1], with rows for the depths and the other quantities."""
        return torch.cat([points, self._at(points)])

    def depths_near(self, x: list[Tensor], y: list[Tensor]) -> tuple[Tensor, Tensor]:
        """Behind many faces they are taken to be linear from each x to its y."""
        flat = torch.stack(x).flatten(1)
        shape = x[0].shape
        depths = self._at(flat)[: len(self.mirrors)].view(-1, *shape)
        if len(self._one_side) <= FEW_FACES:
            at_y = self._quantities(torch.stack(y).flatten(1), depths_alone=True)
            return depths, at_y.view(-1, *y[0].shape)
        slopes = self._slopes_at(flat).view(len(x), -1, *shape)
        moved = depths + sum(slope * (b - a) for slope, a, b in zip(slopes, x, y, strict=True))
        return depths, moved.clamp(min=0)

    def _slopes(self, points: Tensor) -> Tensor:
        steps = STEP * torch.eye(len(points), dtype=points.dtype, device=points.device)[..., None]
        changes = torch.stack([self._quantities(points + step) for step in steps])
        return ((changes - self._at(points))[:, : len(self.mirrors)] / STEP).flatten(0, 1)

    def _quantities(self, points: Tensor, depths_alone: bool = False) -> Tensor:
        points = points * self._lengths.like(points)
        runs = points.split(max(1, CHUNK // (len(self._one_side) or 1)), dim=1)
        return torch.cat([self._of_some(run, depths_alone) for run in runs], dim=1)

    def _of_some(self, points: Tensor, depths_alone: bool) -> Tensor:
        dim = len(points)
        rows = []
        for group in self._planes:
            planes = group.like(points)
            depths = (planes[:, :-1] @ points + planes[:, -1:]).clamp(min=ON_THE_FACE)
            rows.append(1 / (1 / depths).sum(0, keepdim=True))
        # (corner, axis, face, point)
        rays = self._corners.like(points)[..., None] - points[:, None]
        across, along = _plane_angles(*rays) if dim == 2 else _solid_angles(*rays)
        size = across.abs().clamp(min=ON_THE_FACE)
        angles = torch.atan2(size, along)
        if len(self._sizes):
            rows.append(math.pi / (dim - 1) / (self._sizes.like(points) @ (angles / size)))
        if depths_alone:
            return torch.cat(rows)
        if len(self._turns):
            squared = (self._tips.like(points)[..., None] - points[:, None]).square().sum(0)
            nearness = torch.log1p(0.1 / (squared + CORNER_SOFTENING**2)) / 2
            rows.append((self._turns.like(points) @ nearness)[None] / math.pi)
        if self.has_slit:  # a point on a face is on its inner side
            signed = torch.where(across > -1e3 * ON_THE_FACE, angles, -angles)
            rows.append((self._one_side.like(points) @ signed)[None] / math.pi)
        return torch.cat(rows)


def _plane_angles(a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
    """The sine and cosine of the angle between two rays, both times their lengths."""
    return a[0] * b[1] - a[1] * b[0], a[0] * b[0] + a[1] * b[1]


def _solid_angles(a: Tensor, b: Tensor, c: Tensor) -> tuple[Tensor, Tensor]:
    """Likewise for half the solid angle of three rays: Van Oosterom and Strackee's formula."""

    def dot(first: Tensor, second: Tensor) -> Tensor:
        return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]

    triple = sum(a[k] * (b[k - 2] * c[k - 1] - b[k - 1] * c[k - 2]) for k in range(3))
    la, lb, lc = (dot(ray, ray).sqrt() for ray in (a, b, c))
    return triple, la * lb * lc + dot(a, b) * lc + dot(a, c) * lb + dot(b, c) * la  # type: ignore[return-value]
