"""A beam's influence function, from one load that is moved along it.

python examples/moved_load.py
"""

import numpy as np
import torch
from matplotlib.figure import Figure

from gmgn_plugin import train
from gmgn_problems import from_arrays

NOISE = 1e-3  # of the largest deflection


def influence(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The deflection at x of a simply supported beam, under a unit load at y."""
    left, right = np.minimum(x, y), np.maximum(x, y)
    return left * (1 - right) * (2 * right - right**2 - left**2) / 6


def draw() -> tuple[Figure, dict[str, float]]:
    x = np.linspace(0, 1, 81)
    loaded = np.arange(2, 80, 3)  # 26 experiments
    f = np.eye(len(x))[loaded]  # a unit force on one node
    u = influence(x, x[loaded, None])
    u += NOISE * u.max() * np.random.default_rng(0).standard_normal(u.shape)
    data = from_arrays(f, u, x=x, loads="points")
    model, history = train(data, overrides=["training.offset=false"])  # no load, no deflection

    learned, exact = model.kernel_to_xarray().values.squeeze(), influence(x[:, None], x)
    at, source = torch.tensor(x[:, None]), torch.full((len(x), 1), x[24])  # never loaded
    deviation = model.kernel_std(at, source).numpy().ravel()

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    figure.colorbar(left.pcolormesh(x, x, learned), label="G")
    left.set(title="Learned G", xlabel="load at y", ylabel="deflection at x")
    right.fill_between(x, -2 * deviation, 2 * deviation, color="0.85", label="two deviations")
    right.plot(x, (learned - exact)[:, 24], label="error")
    right.set(title=f"An untried load at {x[24]:.1f}", xlabel="x")
    right.legend()
    error = np.linalg.norm(learned - exact) / np.linalg.norm(exact)
    return figure, {"ε_G": float(error), "its estimate": history["kernel_uncertainty"]}


if __name__ == "__main__":
    figure, results = draw()
    figure.savefig("moved_load.png")
    print(results)
