"""Precondition conjugate gradients on Darcy's discrete system with the learned Green's function.

gmgn train darcy2d --out runs/darcy2d
python examples/precondition.py runs/darcy2d
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.linalg import LinearOperator, cg

from gmgn_plugin import load_model
from gmgn_problems.catalog import darcy2d
from gmgn_problems.solvers import Elliptic


def draw(run: str, n: int = 129) -> tuple[Figure, dict[str, float]]:
    darcy = darcy2d.PROBLEM.solve
    assert isinstance(darcy, Elliptic)
    matrix = darcy.matrix([np.linspace(0, 1, n)] * 2)  # stands in for your own solver's matrix
    green = load_model(run).freeze([n, n], loads="cells").to_scipy(symmetric=True)

    def learned(residual: np.ndarray) -> np.ndarray:
        """The unknowns are the interior points, and G takes the whole grid."""
        padded = np.pad(residual.reshape(n - 2, n - 2), 1)
        return (green @ padded.ravel()).reshape(n, n)[1:-1, 1:-1].ravel()

    load = np.random.default_rng(0).standard_normal(matrix.shape[0])
    figure, iterations = Figure(figsize=(7, 3.6), layout="constrained"), {}
    ax = figure.subplots()
    preconditioners = {"the diagonal": lambda residual: residual / matrix.diagonal(), "G": learned}
    for name, function in preconditioners.items():
        residuals: list[float] = []

        def watch(guess: np.ndarray, residuals: list[float] = residuals) -> None:
            residuals.append(float(np.linalg.norm(load - matrix @ guess) / np.linalg.norm(load)))

        inverse = LinearOperator(matrix.shape, function, dtype=float)
        if cg(matrix, load, rtol=1e-8, M=inverse, callback=watch)[1]:
            raise SystemExit(f"Conjugate gradients did not converge with {name}.")
        ax.semilogy(residuals, label=name)
        iterations[name] = float(len(residuals))
    ax.set(xlabel="iteration", ylabel="residual")
    ax.legend()
    return figure, iterations


if __name__ == "__main__":
    figure, results = draw(sys.argv[1])
    figure.savefig("precondition.png")
    print(results)
