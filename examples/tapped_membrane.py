"""A drumhead's Green's function, from a matrix of 50 taps and 25 sensors.

python examples/tapped_membrane.py
"""

import numpy as np
import torch
from matplotlib.figure import Figure

from gmgn_plugin import train
from gmgn_problems import from_arrays

NOISE = 0.01  # of the readings' RMS


def drumhead(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The deflection at x of a unit disk under a unit force at y. It stands in for the rig."""
    z, w = x @ [1, 1j], y @ [1, 1j]
    return np.log(np.abs(1 - z * w.conj()) / np.abs(z - w)) / (2 * np.pi)


def scattered(rng: np.random.Generator, count: int) -> np.ndarray:
    z = 0.95 * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    return np.column_stack([z.real, z.imag])


def draw() -> tuple[Figure, dict[str, float]]:
    rng = np.random.default_rng(0)
    sensors, taps = scattered(rng, 25), scattered(rng, 50)
    matrix = drumhead(sensors[:, None], taps)
    matrix += NOISE * np.sqrt(np.mean(matrix**2)) * rng.standard_normal(matrix.shape)
    matrix[rng.random(matrix.shape) < 0.1] = np.nan  # readings that failed
    model, history = train(from_arrays(matrix=matrix, x=sensors, y=taps))

    x, force = scattered(rng, 3000), np.array([0.3, -0.2])  # neither was ever measured
    learned = model.kernel(torch.tensor(x), torch.tensor(force).expand(3000, 2)).detach().numpy()
    learned, exact = learned.ravel(), drumhead(x, force)

    figure = Figure(figsize=(11, 3.3), layout="constrained")
    measured, field, missed = figure.subplots(1, 3)
    figure.colorbar(measured.imshow(matrix, aspect="auto"))
    measured.set(title="The measured matrix", xlabel="tap", ylabel="sensor")
    for ax, values, title in (field, learned, "Learned G"), (missed, learned - exact, "Its error"):
        figure.colorbar(ax.tricontourf(*x.T, values, 20), format="%.2g")
        ax.set(title=f"{title}, for a new tap", aspect="equal")
    field.plot(*taps.T, "w.", ms=3)
    field.plot(*sensors.T, "r+", ms=5)
    error = np.linalg.norm(learned - exact) / np.linalg.norm(exact)
    return figure, {
        "error of this field": float(error),
        "estimate of ε_G": history["kernel_uncertainty"],
        "cross-validated ε_u": history["solution_error"],
        "that of the best rival": min(history["rivals"].values()),
    }


if __name__ == "__main__":
    figure, results = draw()
    figure.savefig("tapped_membrane.png")
    print(results)
