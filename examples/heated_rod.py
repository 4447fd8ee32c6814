"""A rod's response to a heater that is switched on, from 14 noisy records of other heating.

python examples/heated_rod.py
"""

import numpy as np
import torch
from matplotlib.figure import Figure

from gmgn_plugin import train
from gmgn_problems import generate

HEATER = 0.3


def draw() -> tuple[Figure, dict[str, float]]:
    data = generate("heat1d", noise=0.01, test=4)
    model, history = train(data)
    t, f, u = (np.asarray(data[name]) for name in ("t", "test/f", "test/u"))
    predicted = model.simulate(f, t)
    x = torch.linspace(0, 1, 201)[:, None]

    figure = Figure(figsize=(9, 3.3), layout="constrained")
    record, step = figure.subplots(1, 2)
    record.plot(t, predicted[0, :, 0, 20], label="predicted")
    record.plot(t, u[0, :, 0, 20], "k--", lw=1, label="true")
    record.set(title="A new record, at one point", xlabel="t", ylabel="u")
    for time in 0.005, 0.02, 0.08, 1:
        rise = model.step_response(x, torch.full_like(x, HEATER), time)
        step.plot(x, np.ravel(rise), label=f"t = {time}")
    step.set(title=f"After a heater at {HEATER} is switched on", xlabel="x")
    record.legend()
    step.legend()
    return figure, {
        "error on new records": history["solution_error"],
        "that of a bank of filters": history["rivals"]["a bank of filters"],
        "ε_G, steady": history["kernel_error"],
    }


if __name__ == "__main__":
    figure, results = draw()
    figure.savefig("heated_rod.png")
    print(results)
