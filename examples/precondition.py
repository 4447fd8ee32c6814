"""Precondition a Krylov solve of Darcy's discrete system with the learned Green's function.

gmgn train darcy2d --out runs/darcy2d
python examples/precondition.py runs/darcy2d
"""

import sys

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from gmgn_plugin import load_model
from gmgn_problems.catalog import darcy2d
from gmgn_problems.solvers import Elliptic


def count_iterations(run: str) -> dict[str, int]:
    model = load_model(run)
    n = model.offset.shape[-1]
    darcy = darcy2d.PROBLEM.solve
    assert isinstance(darcy, Elliptic)
    matrix = darcy.matrix([np.linspace(0, 1, n)] * 2)  # stands in for your own solver's matrix
    green = model.freeze().to_scipy()

    def learned(residual: np.ndarray) -> np.ndarray:
        """The unknowns are the interior points, and G takes the whole grid."""
        padded = np.pad(residual.reshape(n - 2, n - 2), 1)
        return (green @ padded.ravel()).reshape(n, n)[1:-1, 1:-1].ravel()

    def smoothed(residual: np.ndarray) -> np.ndarray:
        """G learned from smooth sources, so damped Jacobi takes the rough part of the error."""

        def smooth(guess: np.ndarray) -> np.ndarray:
            for _ in range(2):
                guess = guess + 0.8 * (residual - matrix @ guess) / matrix.diagonal()
            return guess

        guess = smooth(np.zeros(len(residual)))
        return smooth(guess + learned(residual - matrix @ guess))

    preconditioners = {
        "none": None,
        "Jacobi": sparse.diags_array(1 / matrix.diagonal()),
        "learned G": LinearOperator(matrix.shape, learned, dtype=float),
        "learned G with smoothing": LinearOperator(matrix.shape, smoothed, dtype=float),
    }
    load = np.random.default_rng(0).standard_normal(matrix.shape[0])
    counts = {}
    for name, preconditioner in preconditioners.items():
        residuals: list[float] = []
        options = {"callback": residuals.append, "callback_type": "pr_norm", "restart": 500}
        _, failed = gmres(matrix, load, rtol=1e-8, M=preconditioner, maxiter=10, **options)
        if failed:
            raise SystemExit(f"GMRES did not converge with {name}.")
        counts[name] = len(residuals)
    return counts


if __name__ == "__main__":
    for name, count in count_iterations(sys.argv[1]).items():
        print(f"{name}: {count} GMRES iterations")
