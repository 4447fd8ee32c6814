"""Reference solutions of -div(a grad u) = f on a mesh, with u given on its walls.

They are scikit-fem's quadratic elements; in 2D, on a finer mesh of the same polygon.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from gmgn_problems.spaces import Mesh, simplices

# From points (dim, ...) to (...).
Coefficient = Callable[[np.ndarray], np.ndarray]
REFERENCE_NODES = 12_000  # a plane mesh is refined until it has this many, and at least once
BATCH = 32  # loads that are solved for at once
TOLERANCE = 1e-6  # of the conjugate gradients' residual


class FiniteElements:
    """Fields are (sample, point): inputs at `points`, and results at the mesh's own nodes."""

    def __init__(
        self, mesh: Mesh, diffusion: Coefficient | None = None, refinements: int | None = None
    ) -> None:
        import skfem  # slow to import, and only needed here
        from skfem.helpers import dot, grad

        kind = skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet
        fine = kind(mesh.points.T.copy(), mesh.cells.T.copy())
        if refinements is None:
            wanted = np.ceil(np.log(REFERENCE_NODES / mesh.size) / np.log(4))
            refinements = int(np.clip(wanted, 1, 2)) if mesh.dim == 2 else 0
        fine = fine.refined(refinements)
        tips = simplices.re_entrant_corners(mesh.vertices[mesh.boundary.nodes])[0]
        if len(tips):
            for _ in range(8):  # the solution is singular there
                corners = fine.p[:, fine.t].T
                distance = KDTree(tips).query(corners.mean(1))[0]
                sizes = np.ptp(corners, axis=1).max(1)
                fine = fine.refined(np.flatnonzero(distance < 3 * sizes))
        element = skfem.ElementTriP2() if mesh.dim == 2 else skfem.ElementTetP2()
        basis = skfem.Basis(fine, element, intorder=4 if diffusion or mesh.dim == 2 else 2)
        a = diffusion(basis.global_coordinates().value) if diffusion else 1.0
        form = skfem.BilinearForm(lambda u, v, w: a * dot(grad(u), grad(v)))
        self._stiffness = sparse.csr_array(form.assemble(basis))
        self._mass = _mass_matrix(basis, element)
        self.points = basis.doflocs.T
        self._diffusion = diffusion
        self.on_wall = np.isin(np.arange(basis.N), basis.get_dofs().all())
        self._nodes = KDTree(self.points).query(mesh.points)[1]
        self._inner = self._stiffness[~self.on_wall][:, ~self.on_wall]

    def solve(self, f: np.ndarray, on_walls: np.ndarray | None = None) -> np.ndarray:
        """`on_walls` is u at the points that are `on_wall`, and by default zero."""
        return self._respond(self._mass @ f.T, None if on_walls is None else on_walls.T)

    def kernel_rows(self, rows: np.ndarray) -> np.ndarray:
        """G at these nodes. Its values at y = x are stand-ins."""
        loads = np.zeros((len(self.points), len(rows)))
        if self._diffusion or self.points.shape[1] == 2:
            loads[self._nodes[rows], np.arange(len(rows))] = 1
            return self._respond(loads, None)
        # An unrefined mesh does not resolve a point source, so its free field is taken out.
        distance = np.linalg.norm(self.points[:, None] - self.points[self._nodes[rows]], axis=2)
        free = 1 / (4 * np.pi * np.where(distance > 0, distance, distance[distance > 0].min()))
        return free[self._nodes].T - self._respond(loads, free[self.on_wall])

    def _respond(self, loads: np.ndarray, on_walls: np.ndarray | None) -> np.ndarray:
        u = np.zeros_like(loads)
        if on_walls is not None:
            u[self.on_wall] = on_walls
            loads = loads - self._stiffness @ u
        for start in range(0, u.shape[1], BATCH):
            some = ~self.on_wall, slice(start, start + BATCH)
            u[some] = self._inverse(loads[some])
        return u[self._nodes].T

    @cached_property
    def _inverse(self) -> Callable[[np.ndarray], np.ndarray]:
        if self.points.shape[1] == 2:
            options = {"SymmetricMode": True}
            return splu(self._inner.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options).solve
        scales = self._inner.diagonal() ** -0.5
        matrix = (self._inner * scales * scales[:, None]).tocsr().astype(np.float32)
        return lambda loads: scales[:, None] * _conjugate_gradients(matrix, scales[:, None] * loads)


def linear_elements(
    mesh: Mesh, diffusion: Coefficient | None = None
) -> tuple[Any, Any, np.ndarray]:
    """What one who knew the equation would solve: stiffness, mass, and the nodes off the walls."""
    import skfem
    from skfem.helpers import dot, grad

    kind = skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet
    own = kind(mesh.points.T.copy(), mesh.cells.T.copy())
    basis = skfem.Basis(own, own.elem())
    inner = own.interior_nodes()
    a = diffusion(basis.global_coordinates().value) if diffusion else 1.0
    stiffness = skfem.BilinearForm(lambda u, v, w: a * dot(grad(u), grad(v))).assemble(basis)
    mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis)
    return sparse.csc_array(stiffness[inner][:, inner]), mass[inner], inner


def _mass_matrix(basis: Any, element: Any) -> sparse.csr_array:
    """The elements are affine, so each one's matrix is the reference element's times its volume."""
    points, weights = simplices.gauss_rule(basis.mesh.dim(), 3)
    values = np.array([element.lbasis(points[:, 1:].T, k)[0] for k in range(basis.Nbfun)])
    entries = ((values * weights) @ values.T)[..., None] * basis.dx.sum(1)
    rows, columns = np.broadcast_arrays(basis.element_dofs[:, None], basis.element_dofs)
    return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())))


def _conjugate_gradients(matrix: sparse.csr_array, loads: np.ndarray) -> np.ndarray:
    """For many loads at once, which SciPy's would take one by one. In 3D, factors are too large."""
    residual = loads.astype(np.float32)
    u = np.zeros_like(residual)
    direction = residual.copy()
    power = first = np.einsum("ij,ij->j", residual, residual)
    while (power > TOLERANCE**2 * first).any():
        image = matrix @ direction
        step = power / np.einsum("ij,ij->j", direction, image).clip(min=1e-37)
        u += step * direction
        residual -= step * image
        power, before = np.einsum("ij,ij->j", residual, residual), power
        direction *= power / before.clip(min=1e-37)
        direction += residual
    return u
