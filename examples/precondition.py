"""Precondition a Krylov solve of Darcy's discrete system with the learned Green's function.

gmgn train darcy2d --out runs/darcy2d
python examples/precondition.py runs/darcy2d
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.linalg import LinearOperator, gmres

from gmgn_plugin import load_model
from gmgn_problems.catalog import darcy2d
from gmgn_problems.solvers import Elliptic


def draw(run: str) -> tuple[Figure, dict[str, float]]:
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

    def smooth(residual: np.ndarray, guess: np.ndarray | float = 0) -> np.ndarray:
        """Two steps of damped Jacobi, which take the rough part of the error."""
        guess = guess + np.zeros(len(residual))
        for _ in range(2):
            guess = guess + 0.8 * (residual - matrix @ guess) / matrix.diagonal()
        return guess

    def both(residual: np.ndarray) -> np.ndarray:
        guess = smooth(residual)
        return smooth(residual, guess + learned(residual - matrix @ guess))

    preconditioners = {
        "none": lambda residual: residual,
        "the smoother alone": lambda residual: smooth(residual, smooth(residual)),
        "G alone": learned,
        "G and the smoother": both,
    }
    load = np.random.default_rng(0).standard_normal(matrix.shape[0])
    figure, iterations = Figure(figsize=(7, 3.6), layout="constrained"), {}
    ax = figure.subplots()
    for name, function in preconditioners.items():
        residuals: list[float] = []
        options = {"callback": residuals.append, "callback_type": "pr_norm", "restart": 500}
        inverse = LinearOperator(matrix.shape, function, dtype=float)
        if gmres(matrix, load, rtol=1e-8, M=inverse, maxiter=10, **options)[1]:
            raise SystemExit(f"GMRES did not converge with {name}.")
        ax.semilogy(np.divide(residuals, residuals[0]), label=name)
        iterations[name] = float(len(residuals))
    ax.set(xlabel="GMRES iteration", ylabel="preconditioned residual")
    ax.legend()
    return figure, iterations


if __name__ == "__main__":
    figure, results = draw(sys.argv[1])
    figure.savefig("precondition.png")
    print(results)
