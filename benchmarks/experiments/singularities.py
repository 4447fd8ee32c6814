"""The default recipe on kernels that are not Laplace's, or are far from it.

python -m benchmarks.experiments.singularities [PATTERN ...]

The cases whose names start with "apart" were run only after all tuning.
"""

from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
import xarray as xr

from benchmarks.experiments.other_systems import moved_to_a_mesh, turning_point
from benchmarks.experiments.records import Record, run_matching
from benchmarks.experiments.resident import peak_bytes
from benchmarks.suite.common import OTHER_PHYSICS
from gmgn_plugin import train
from gmgn_problems import generate
from gmgn_problems.catalog import PROBLEMS, coated2d, fractional2d
from gmgn_problems.catalog.problem import FEW_POINTS, Problem
from gmgn_problems.dataset import ExactKernel
from gmgn_problems.galerkin import Galerkin
from gmgn_problems.heat_integral import HeatIntegral
from gmgn_problems.loading import as_dataset
from gmgn_problems.meshing import polygon_mesh
from gmgn_problems.store import to_tree


def _generated(problem: Problem, **options: int) -> xr.DataTree:
    with patch.dict(PROBLEMS, other=problem):
        return generate("other", **{"test": 20} | options)


def coated_on_a_mesh() -> xr.DataTree:
    """The pairs of coated2d, interpolated from a fine grid; and its sum of images."""
    mesh = polygon_mesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), [], 1 / 40)
    fine = as_dataset(generate("coated2d", grid=241, test=20))
    rows = np.arange(0, mesh.size, 37)
    squares = np.square(mesh.points[rows, None] - mesh.points).sum(2)
    squares[squares == 0] = 1  # eps_G leaves the diagonal out
    kernel = sum(
        coated2d.REFLECTION ** abs(n) / np.sqrt(squares + (2 * n * coated2d.THICKNESS) ** 2)
        for n in range(-30, 31)
    )
    exact = ExactKernel(rows, np.array(kernel)[:, None, None] / (2 * np.pi), singular=True)
    return to_tree(moved_to_a_mesh(fine, mesh, exact, degree=3))


_CUBE = HeatIntegral(lambda t: t**-0.2, "zero")
_CHANNEL = Galerkin(
    lambda x1, x2: (1 + x2 / 2, 0, 0.7),
    lambda x1, x2: (60 * x2 * (1 - x2) + 15, 0),
    insulated=((0, -1),),
)
_ABSORBING = Galerkin(
    lambda x1, x2: (1, 0, 1), insulated=((0, 0), (0, -1), (1, 0), (1, -1)), leak=8
)


def _on_the_square(solver: Galerkin) -> xr.DataTree:
    return _generated(Problem("", 2, solver, kernel=solver.kernel_rows, sizes=FEW_POINTS))


# By name: a title, and the data.
CASES: dict[str, tuple[str, Callable[[], xr.DataTree]]] = {
    name: (f"`{name}`", partial(generate, name, test=20)) for name in OTHER_PHYSICS
} | {
    "noisy slab2d": ("`slab2d`, 1% noise", partial(generate, "slab2d", test=20, noise=0.01)),
    "noisy drift2d": ("`drift2d`, 1% noise", partial(generate, "drift2d", test=20, noise=0.01)),
    "order 1": ("`fractional2d` of order 1", partial(_generated, fractional2d.of_order(1))),
    "order 1.8": ("`fractional2d` of order 1.8", partial(_generated, fractional2d.of_order(1.8))),
    "absorbing": ("`-Δu = f`, with `∂u/∂n = -8 u`", partial(_on_the_square, _ABSORBING)),
    "turning point": ("`1e-4 u'' + x u' - u / 2 = f`", lambda: to_tree(turning_point())),
    "apart mesh": ("A coated half-space, on a mesh", coated_on_a_mesh),
    "apart cube": (
        "Fractional diffusion of order 1.6 in a cube, on 21³ points",
        partial(_generated, Problem("", 3, _CUBE, kernel=_CUBE.kernel_rows), grid=21, train=100),
    ),
    "apart channel": (
        "Flow down a channel, with an open end",
        partial(_on_the_square, _CHANNEL),
    ),
}


def run(case: str) -> Record:
    history = train(CASES[case][1](), progress=False)[1]
    stored = ("solution_error", "kernel_error", "kernel_uncertainty", "chosen", "train_seconds")
    record = {key: history[key] for key in stored}
    return record | {"warnings": len(history["warnings"]), "peak_bytes": peak_bytes()}


if __name__ == "__main__":
    run_matching("singularities", {name: partial(run, name) for name in CASES})
