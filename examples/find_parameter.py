"""Find an unknown parameter from one measured pair, by gradient descent through a family.

gmgn train airy_family --out runs/airy
python examples/find_parameter.py runs/airy
"""

import sys

import torch
from matplotlib.figure import Figure
from torch import Tensor

from gmgn_plugin import load_model

TRUE_MU, NOISE = 6.3, 0.01


def draw(run: str) -> tuple[Figure, dict[str, float]]:
    model = load_model(run).requires_grad_(False)
    x = torch.tensor(model.geometry.sources.points).view(1, 1, -1)
    # The pair comes from the equation, -u'' + mu^2 x u = f, not from the model.
    u = (torch.pi * x).sin()
    f = (torch.pi**2 + TRUE_MU**2 * x) * u
    measured = u + NOISE * torch.randn(u.shape, generator=torch.Generator().manual_seed(0))

    # A sigmoid keeps mu within the range of the training data, 1 to 10.
    position = torch.zeros((), dtype=torch.float64, requires_grad=True)
    optimizer = torch.optim.LBFGS([position], line_search_fn="strong_wolfe")

    def misfit() -> Tensor:
        optimizer.zero_grad()
        total = (model(f, mu=1 + 9 * position.sigmoid()) - measured).square().sum()
        total.backward()
        return total

    optimizer.step(misfit)
    found = float(1 + 9 * position.detach().sigmoid())

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    right.plot(x.ravel(), measured.ravel(), ".", color="0.7", label="measured")
    for mu in 5, found, 10:
        column = model.kernel_to_xarray(y=[0.5], mu=mu).values.ravel()
        left.plot(x.ravel(), column, label=f"mu = {mu:.2f}")
        right.plot(x.ravel(), model(f, mu=mu).ravel())
    left.set(title="G, for a source at 0.5", xlabel="x")
    right.set(title="u, for the measured source", xlabel="x")
    left.legend()
    right.legend()
    return figure, {"true mu": TRUE_MU, "found": found}


if __name__ == "__main__":
    figure, results = draw(sys.argv[1])
    figure.savefig("find_parameter.png")
    print(results)
