"""Reference solutions of -laplace u - k^2 u = f in a box whose walls absorb: du/dn = i k u."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gmgn_problems.axes import Axes
from gmgn_problems.solvers import Extrapolated, Field, Inverse
from gmgn_problems.spaces import Grid


@dataclass(frozen=True)
class Helmholtz(Extrapolated):
    """Central differences in their weak form, whose matrix is its own transpose."""

    wavenumber: Field
    refinement = 2

    def inverse(self, axes: Axes, transposed: bool = False) -> Inverse:
        k = self.wavenumber(axes).ravel()
        volumes = Grid(axes).volumes
        matrix = sparse.diags_array(-(k**2) * volumes + 0j).tocsr()
        lengths = [sparse.diags_array(Grid([axis]).volumes) for axis in axes]
        for along, axis in enumerate(axes):
            size = len(axis)
            step = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
            ends = sparse.diags_array(np.isin(np.arange(size), [0, size - 1]) * 1.0)
            stiffness, walls = (
                reduce(sparse.kron, [*lengths[:along], part, *lengths[along + 1 :]])
                for part in (step.T @ step / (axis[1] - axis[0]), ends)
            )
            matrix = matrix + stiffness - walls @ sparse.diags_array(1j * k)
        lu = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.01)
        return lambda f: lu.solve((f.reshape(len(f), -1) * volumes).T + 0j).T.reshape(f.shape)
