"""A string's response between two new points, from a hammer test with 24 taps and 5 sensors.

python examples/hammer_test.py
"""

import numpy as np
import torch
from matplotlib.figure import Figure

from gmgn_plugin import train
from gmgn_problems import from_arrays

LINES = np.linspace(1, 85, 300)  # Hz
NOISE = 0.01  # of the readings' RMS


def string(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The receptance (line, x, y), with a resonance every 10 Hz. It stands in for the rig."""
    k = (np.pi * LINES / 10 * (1 - 0.01j))[:, None, None]
    near, far = np.minimum.outer(x, y), np.maximum.outer(x, y)
    return np.sin(k * near) * np.sin(k * (1 - far)) / (k * np.sin(k))


def draw() -> tuple[Figure, dict[str, float]]:
    rng = np.random.default_rng(0)
    sensors, taps = np.array([0.11, 0.29, 0.46, 0.63, 0.83]), np.arange(1, 25) / 25
    matrix = string(sensors, taps)
    size = NOISE * np.sqrt(np.mean(abs(matrix) ** 2) / 2)
    matrix += size * rng.standard_normal((*matrix.shape, 2)) @ [1, 1j]
    model, history = train(from_arrays(matrix=matrix, x=sensors, y=taps, frequency=LINES))

    x, y = np.array([0.37]), np.array([0.71])  # neither was ever measured
    xs, ys = (torch.tensor(point).expand(len(LINES), 1) for point in (x, y))
    learned = model.kernel(xs, ys, frequency=LINES).detach().numpy().ravel()
    exact = string(x, y).ravel()
    t = np.linspace(0, 1, 1000)
    xs, ys = (torch.tensor(point).expand(len(t), 1) for point in (x, y))

    figure = Figure(figsize=(10, 3.3), layout="constrained")
    sweep, step = figure.subplots(1, 2)
    sweep.semilogy(LINES, abs(learned), label="learned")
    sweep.semilogy(LINES, abs(exact), "k--", lw=1, label="exact")
    sweep.semilogy(LINES, abs(learned - exact), lw=0.8, label="error")
    sweep.set(title="|G| between two new points", xlabel="frequency [Hz]")
    sweep.legend(loc="upper right", ncols=3)
    step.plot(t, np.ravel(model.step_response(xs, ys, t)), lw=0.8)
    step.set(title="The same model, after a step", xlabel="t [s]")
    return figure, {
        "error of this curve": float(np.linalg.norm(learned - exact) / np.linalg.norm(exact)),
        "estimate over the band": history["band_uncertainty"],
        "resonances": len(history["resonances"]),
    }


if __name__ == "__main__":
    figure, results = draw()
    figure.savefig("hammer_test.png")
    print(results)
