"""The flat walls of a mesh that have the whole domain on one side.

A source's image in such a wall is exact, and so is the image of an image where two meet at a right
angle. So walls that meet get different mirrors, and walls that do not may share one.
"""

from typing import NamedTuple

import numpy as np

from gmgn_problems.spaces.simplices import area_vectors

LEAST_SHARE = 0.03  # of the boundary; a smaller wall is one facet of a curved one
FLAT = 2e-5  # in half sides, which allows for a file in single precision


class Wall(NamedTuple):
    plane: np.ndarray  # (dim + 1,): the depth is plane . [x, 1]
    faces: np.ndarray  # of bool


def flat_walls(corners: np.ndarray, is_zero: np.ndarray) -> list[Wall]:
    """From faces (faces, dim, dim) whose normals point out. Each wall is all of one kind."""
    areas = area_vectors(corners)
    sizes = np.linalg.norm(areas, axis=1)
    directions = np.round(areas / sizes[:, None].clip(min=1e-300), 2) + 0.0
    which = np.unique(directions, axis=0, return_inverse=True)[1].ravel()
    shares = np.bincount(which, sizes) / sizes.sum()
    taken = np.zeros(len(sizes), bool)
    walls = []
    for direction in np.argsort(-shares, kind="stable")[: (shares > LEAST_SHARE / 2).sum()]:
        normal = areas[which == direction].sum(0)
        heights = corners @ normal / np.linalg.norm(normal)
        faces = (heights > heights.max() - FLAT).all(1) & ~taken
        if sizes[faces].sum() > LEAST_SHARE * sizes.sum() and np.ptp(is_zero[faces] * 1) == 0:
            plane = np.append(-normal / np.linalg.norm(normal), heights[faces].mean())
            walls.append(Wall(plane, faces))
            taken |= faces
    return walls


def sharing_mirrors(walls: list[Wall], corners: np.ndarray) -> list[list[Wall]]:
    """At most `dim` groups, in which as few walls meet as may be."""
    dim = corners.shape[2]

    def meet(first: Wall, second: Wall) -> bool:
        depths = corners[second.faces] @ first.plane[:-1] + first.plane[-1]
        return bool(depths.min() < FLAT)

    groups: list[list[Wall]] = []
    for wall in walls:
        meetings = [sum(meet(wall, other) for other in group) for group in groups]
        if len(groups) < dim and all(meetings):
            groups.append([wall])
        else:
            groups[int(np.argmin(meetings))].append(wall)
    return groups
