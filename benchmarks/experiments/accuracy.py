"""The default recipe on every problem, beside the baselines, and the ablation of its descent.

python -m benchmarks.experiments.accuracy [PATTERN ...]

Runs the cases whose names match a pattern, such as 'gmgn poisson1d *', and have no record from
this commit.
The public files need their folders in GMGN_GREENLEARNING_DATA and GMGN_CHEBGREEN_DATA.
"""

import argparse
import dataclasses
import os
from collections.abc import Callable
from fnmatch import fnmatch
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.io
from scipy.sparse.linalg import splu

from benchmarks.experiments import baselines, other_systems
from benchmarks.experiments.records import RESULTS, SYSTEMS, TABLED, Record, run_once
from benchmarks.suite.common import TRAINED_CASES
from gmgn_plugin import solution_error, train
from gmgn_plugin.evaluation.metrics import evaluate, predict
from gmgn_plugin.models.base import GreenModel
from gmgn_problems.catalog import PROBLEMS, block3d, plate2d
from gmgn_problems.dataset import Dataset, ExactKernel
from gmgn_problems.finite_elements import linear_elements
from gmgn_problems.generation import generate
from gmgn_problems.loading import as_dataset
from gmgn_problems.spaces import Geometry
from gmgn_problems.store import from_tree, to_tree

DATA: dict[str, dict[str, Any]] = {"clean": {}, "noisy": {"noise": 0.01}, "few": {"train": 20}}
METHODS = ("gmgn", "gl", "fno", "least_squares")
FILES = (
    *("laplace", "helmholtz", "advection_diffusion", "airy_equation", "schrodinger"),
    *("boundary_layer", "viscous_shock", "periodic_helmholtz", "biharmonic", "identity"),
    "ODE_system",
)
# With a = min(x, y) and b = max(x, y).
CLOSED_FORMS: dict[str, Callable[..., np.ndarray]] = {
    "laplace": lambda x, y, a, b: a * (1 - b),
    "helmholtz": lambda x, y, a, b: np.sin(15 * a) * np.sin(15 * (b - 1)) / (15 * np.sin(15)),
    "advection_diffusion": lambda x, y, a, b: 4 * np.exp(-2 * (x - y)) * a * (b - 1),
}
CHEBGREEN_FILES = (
    "advection_diffusion_1.00",
    "advection_diffusion_noisy_1.00",
    "fractional_laplacian_0.80",
)
LINEAR = {"plate2d": plate2d.PROBLEM, "block3d": block3d.PROBLEM}
# Their models are kept, for the benchmarks of the frozen operator.
TIMED_FROZEN = {case.split()[0] for case in TRAINED_CASES}
RIPPLED = ["model.network.features=[diagonal,waves,walls,ripples]", "model.self_term=true"]
# By problem, the changes that would leave its recipe as it is.
UNCHANGED = {
    "poisson1d": ("no_self_term", "no_ripples"),
    "schrodinger1d": ("every_feature",),
    "darcy2d": ("no_symmetry", "no_ripples"),
}
ABLATIONS = {
    "all": [],
    "adam": ["training.optimizer=adam"],
    "linear": ["model.order=2"],
    "no_mixing": ["training.mixing=false"],
    "no_self_term": ["model.self_term=false"],
    "no_features": ["model.network.features=[]"],
    "no_symmetry": ["model.network.symmetric=false"],
    "rational": ["model.network.activation=rational", "training.learning_rate=3e-3"],
    "no_ripples": ["model.network.features=[diagonal,waves,walls]"],
    "every_feature": RIPPLED,
}


def _other_tests(data: Dataset) -> dict[str, Dataset]:
    """The same system, with forcings twice as rough, and on a grid twice as fine."""
    problem, origin = data.origin["problem"], data.origin
    changes: dict[str, dict[str, Any]] = {
        "rougher_error": {"length_scale": origin["length_scale"] / 2},
        "finer_error": {"grid": 2 * origin["grid"] - 1},
    }
    if data.geometry.dim == 3:  # on 65^3 points, freezing takes minutes and over 4 GB
        del changes["finer_error"]
    return {key: from_tree(generate(problem, train=1, test=20, **c)) for key, c in changes.items()}


def _matrix_error(method: baselines.Method, data: Dataset) -> float | None:
    """eps_G of a linear method, whose kernel is its response to point sources."""
    if data.kernel is None:
        return None
    kernel = method(np.diag(1 / data.geometry.sources.volumes)[:, None])[:, 0].T
    exact = data.kernel.values[:, 0, 0]
    return float(np.linalg.norm(kernel - exact) / np.linalg.norm(exact))


def _errors(history: dict[str, Any]) -> Record:
    return {
        key: history[key]
        for key in (
            "solution_error",
            "kernel_error",
            "kernel_uncertainty",
            "least_squares_error",
            "chosen",
            "train_seconds",
        )
    }


def run_problem(method: str, problem: str, quality: str, seed: int) -> Record:
    with patch.dict(PROBLEMS, airy_own_values=other_systems.AIRY_OWN_VALUES):
        tree = generate(problem, **DATA[quality])
    data = from_tree(tree)
    others = _other_tests(data) if problem in (*TABLED, "plate2d") and seed == 0 else {}
    if method in ("fno", "least_squares"):
        fitted = getattr(baselines, method)(data.train)
        tests = {"solution_error": data} | others
        record = {key: solution_error(fitted(d.test.f), d.test.u) for key, d in tests.items()}
        return record | {"kernel_error": None if method == "fno" else _matrix_error(fitted, data)}
    recipe = "default" if method == "gmgn" else "sampled"
    settings = [f"model={method}", f"recipe={recipe}", f"seed={seed}"]
    model, history = train(tree, overrides=settings, progress=False)
    if (method, quality, seed) == ("gmgn", "clean", 0) and problem in TIMED_FROZEN:
        model.save(RESULTS.parent / "models" / f"{problem}.mdlus")
    record = _errors(history) | (
        {"linear_elements_error": _linear(data)} if problem in LINEAR else {}
    )
    return record | {k: evaluate(model, d)["solution_error"] for k, d in others.items()}


def _linear(data: Dataset) -> float:
    """The error of linear elements on the same mesh, with the true coefficient."""
    mesh, (f, u) = data.geometry.mesh, data.test
    assert mesh is not None
    stiffness, mass, inner = linear_elements(mesh, LINEAR[data.origin["problem"]].diffusion)
    solved = np.zeros_like(u)
    solved[:, 0, inner] = splu(stiffness).solve(mass @ f[:, 0].T).T
    return solution_error(solved, u)


def run_kept_apart(name: str) -> Record:
    with patch.dict(PROBLEMS, other_systems.KEPT_APART):
        return _errors(train(generate(name), progress=False)[1])


def run_sine_series() -> Record:
    """The median L1 errors, on 16 modes an axis as in training, and on 20."""
    train_pairs, *tests = (
        other_systems.sine_series(256, m, seed) for seed, m in enumerate((16, 16, 20))
    )
    data = Dataset(train_pairs, tests[0], Geometry.from_arguments([64, 64]))
    model, history = train(to_tree(data), progress=False)
    apply, record = model.freeze(), _errors(history)
    for key, (f, u) in zip(("l1_error", "l1_error_out_of_distribution"), tests, strict=True):
        errors = np.abs(predict(apply, f) - u).sum((1, 2, 3)) / np.abs(u).sum((1, 2, 3))
        record[key] = float(np.median(errors))
    return record


def run_chebgreen(name: str) -> Record:
    data = as_dataset(Path(os.environ["GMGN_CHEBGREEN_DATA"]) / f"{name}.mat")
    return _errors(train(to_tree(data), progress=False)[1]) | {"offset_error": None}


def run_file(name: str) -> Record:
    path = Path(os.environ["GMGN_GREENLEARNING_DATA"]) / f"{name}.mat"
    data = as_dataset(path)
    if name in CLOSED_FORMS and data.geometry.output_axes:
        x, y = np.meshgrid(data.geometry.output_axes[0], data.geometry.grid.axes[0], indexing="ij")
        exact = CLOSED_FORMS[name](x, y, np.minimum(x, y), np.maximum(x, y))
        data = dataclasses.replace(
            data, kernel=ExactKernel(np.arange(len(x)), exact[:, None, None])
        )
    model, history = train(to_tree(data), progress=False)
    assert isinstance(model, GreenModel)
    u0 = scipy.io.loadmat(path, variable_names=["U_hom"])["U_hom"].T
    offset_error = solution_error(model.offset[None], u0[None]) if u0.any() else None
    return _errors(history) | {"offset_error": offset_error, "warnings": len(history["warnings"])}


def run_ablation(problem: str, change: str) -> Record:
    """A short run, from the features that the full recipe chooses for the problem."""
    start = RIPPLED if problem == "schrodinger1d" else []
    overrides = ["recipe=sampled", "training.steps=600", *start, *ABLATIONS[change]]
    return _errors(train(problem, overrides=overrides)[1])


def cases() -> dict[str, Callable[[], Record]]:
    problems = [("gmgn", p, "clean", seed) for seed, p in product(range(2), TABLED)]
    problems += [("gmgn", problem, "clean", 0) for problem in ("disk2d", *SYSTEMS)]
    problems += [("gl", "plate2d", "clean", 0)]
    problems += [(*case, 0) for case in product(METHODS, ("poisson1d", "poisson2d"), DATA)]
    every: dict[str, Callable[[], Record]] = {
        " ".join(map(str, case)): partial(run_problem, *case) for case in problems
    }
    if "GMGN_GREENLEARNING_DATA" in os.environ:
        every |= {f"file {name}": partial(run_file, name) for name in FILES}
    if "GMGN_CHEBGREEN_DATA" in os.environ:
        every |= {f"file {name}": partial(run_chebgreen, name) for name in CHEBGREEN_FILES}
    every |= {f"apart {name}": partial(run_kept_apart, name) for name in other_systems.KEPT_APART}
    every["sine series"] = run_sine_series
    for problem, change in product(UNCHANGED, ABLATIONS):
        if change not in UNCHANGED[problem]:
            every[f"ablation {problem} {change}"] = partial(run_ablation, problem, change)
    return every


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"])
    parser.add_argument("--results", type=Path, default=RESULTS)
    options = parser.parse_args()
    for pattern, (name, job) in product(options.patterns, cases().items()):
        if fnmatch(name, pattern):
            run_once("accuracy", name, job, options.results)


if __name__ == "__main__":
    main()
