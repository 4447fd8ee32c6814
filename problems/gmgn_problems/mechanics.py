"""Reference solutions on the unit square for a clamped plate, plane elasticity and Stokes flow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from gmgn_problems.axes import Axes
from gmgn_problems.galerkin import at_gauss_points
from gmgn_problems.solvers import Extrapolated, Inverse
from gmgn_problems.spaces import Grid

POISSONS_RATIO = 0.3


@dataclass(frozen=True)
class Scheme:
    """u_i = E_i K^-1 E_j^T (w f_j), with a symmetric K, and the trapezoid rule's weights w."""

    stiffness: SuperLU  # K
    to_nodes: list[sparse.sparray]  # E, for each channel


@dataclass(frozen=True)
class Component(Extrapolated):
    """The response in one channel to a source in one."""

    scheme: Callable[[int], Scheme]  # from the number of points on an axis
    out: int = 0
    source: int = 0
    refinement = 2

    def inverse(self, axes: Axes, transposed: bool = False) -> Inverse:
        scheme = self.scheme(len(axes[0]))
        read, loaded = (scheme.to_nodes[k] for k in (self.out, self.source))
        if transposed:
            read, loaded = loaded, read
        areas = Grid(axes).volumes

        def solve(f: np.ndarray) -> np.ndarray:
            loads = loaded.T @ (f.reshape(len(f), -1) * areas).T
            return (read @ scheme.stiffness.solve(loads)).T.reshape(f.shape)

        return solve


def _factored(matrix: sparse.sparray) -> SuperLU:
    options = {"SymmetricMode": True}
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


@lru_cache(2)  # the two grids that are extrapolated from
def clamped_plate(size: int) -> Scheme:
    """laplace^2 u = f, by differences. Beyond a wall u is mirrored, so its slope is zero."""
    h = 1 / (size - 1)
    inner = sparse.eye_array(size, size - 2, k=-1)
    second = sparse.diags_array([1.0, -2, 1], offsets=[0, -1, -2], shape=(size, size - 2)).tolil()
    second[0, 0] = second[-1, -1] = 2
    laplacian = (sparse.kron(second, inner) + sparse.kron(inner, second)) / h**2
    areas = sparse.diags_array(Grid([np.linspace(0, 1, size)] * 2).volumes)
    return Scheme(_factored(laplacian.T @ areas @ laplacian), [sparse.kron(inner, inner, "csr")])


def stokes_flow(size: int) -> Scheme:
    """-laplace u + grad p = f with no slip. u is the curl of what bends as a clamped plate does."""
    inner = sparse.eye_array(size, size - 2, k=-1)
    slope = inner @ sparse.diags_array([-1.0, 1], offsets=[-1, 1], shape=(size - 2, size - 2))
    slope = slope * (size - 1) / 2
    curl = [sparse.kron(inner, slope, "csr"), -sparse.kron(slope, inner, "csr")]
    return Scheme(clamped_plate(size).stiffness, curl)


@lru_cache(2)
def plane_strain(size: int) -> Scheme:
    """By bilinear elements, for a shear modulus of 1. Only the wall x1 = 0 is held."""
    _, value, slope = at_gauss_points(np.linspace(0, 1, size))
    unheld = sparse.eye_array(size, size - 1, k=-1)
    along = sparse.kron(slope @ unheld, value)
    across = sparse.kron(value @ unheld, slope)
    zero = sparse.csr_array(along.shape)
    stretches = sparse.hstack([along, zero]), sparse.hstack([zero, across])
    shear = sparse.hstack([across, along])
    dilation = stretches[0] + stretches[1]
    lame = 2 * POISSONS_RATIO / (1 - 2 * POISSONS_RATIO)
    energy = lame * dilation.T @ dilation + shear.T @ shear + 2 * sum(s.T @ s for s in stretches)
    nodes = sparse.kron(unheld, sparse.eye_array(size))
    to_nodes = [sparse.kron(np.eye(2)[[k]], nodes, "csr") for k in range(2)]
    return Scheme(_factored(energy / (2 * (size - 1)) ** 2), to_nodes)
