"""The field of a point source beside a lens, though no training source was a point.

gmgn train helmholtz2d --out runs/helmholtz2d
python examples/waves.py runs/helmholtz2d
"""

import sys
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gmgn_plugin import load_model
from gmgn_problems import generate


def draw(run: str, grid: int = 65) -> tuple[Figure, dict[str, float]]:
    data: Any = generate("helmholtz2d", grid=grid, train=1, test=1)
    axis, rows = data["y1"].values, data["kernel_row"].values
    places = axis[np.column_stack(np.unravel_index(rows, (grid, grid)))]
    row = np.linalg.norm(places - [0.25, 0.4], axis=1).argmin()

    learned = load_model(run).kernel_to_xarray(x=places[row], y=[axis, axis]).values.squeeze()
    exact = data["kernel"].values[row, 0, 0].copy()
    exact.flat[rows[row]] = learned.flat[rows[row]] = np.nan  # G is infinite at the source

    fields = {"Re G": learned.real, "Im G": learned.imag, "Re of its error": (learned - exact).real}
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    for ax, (title, values) in zip(figure.subplots(1, 3), fields.items(), strict=True):
        limit = np.nanquantile(abs(values), 0.995)
        figure.colorbar(ax.pcolormesh(axis, axis, values.T, cmap="RdBu_r", vmin=-limit, vmax=limit))
        ax.set(title=title, aspect=1)
    error = np.sqrt(np.nansum(abs(learned - exact) ** 2) / np.nansum(abs(exact) ** 2))
    return figure, {"error of this field": float(error)}


if __name__ == "__main__":
    figure, results = draw(sys.argv[1])
    figure.savefig("waves.png")
    print(results)
