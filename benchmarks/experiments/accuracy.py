"""The default recipe on every problem, beside the baselines, and its ablation.

python -m benchmarks.experiments.accuracy [PATTERN ...]

Runs the cases whose names match a pattern, such as 'gmgn poisson1d *', and have no record from
this commit. Each has a process of its own, whose peak memory is stored.
The public files need their folders in GMGN_GREENLEARNING_DATA and GMGN_CHEBGREEN_DATA.
"""

import dataclasses
import os
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.io
from scipy.sparse.linalg import splu

from benchmarks.experiments import ablation, ablation_on_a_line, other_systems
from benchmarks.experiments.baselines import BASELINES
from benchmarks.experiments.baselines.base import flat
from benchmarks.experiments.records import (
    COMPARED,
    MODELS,
    SYSTEMS,
    TABLED,
    Record,
    run_matching,
)
from benchmarks.experiments.resident import in_a_new_process, peak_bytes
from benchmarks.suite.common import TRAINED_CASES
from gmgn_plugin import solution_error, train
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.uncertainty.metrics import evaluate
from gmgn_problems.catalog import PROBLEMS, block3d, plate2d
from gmgn_problems.dataset import Dataset, ExactKernel
from gmgn_problems.finite_elements import linear_elements
from gmgn_problems.generation import generate
from gmgn_problems.loading import as_dataset
from gmgn_problems.store import from_tree, to_tree

DATA: dict[str, dict[str, Any]] = {"clean": {}, "noisy": {"noise": 0.01}, "few": {"train": 20}}
NETWORKS = ("gmgn", "gl_aug", "gl")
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
# Their models are kept, for the benchmarks of the frozen operator and for the gallery.
KEPT_MODELS = {"helmholtz2d", *(case.split()[0] for case in TRAINED_CASES)}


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


def _errors(history: dict[str, Any]) -> Record:
    return {"peak_bytes": peak_bytes()} | {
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


def run_problem(method: str, problem: str, quality: str) -> Record:
    with patch.dict(PROBLEMS, airy_own_values=other_systems.AIRY_OWN_VALUES):
        tree = generate(problem, **DATA[quality])
    data = from_tree(tree)
    model, history = train(tree, overrides=[f"model={method}"], progress=False)
    record = _errors(history)
    if (method, quality) == ("gmgn", "clean"):
        if problem in KEPT_MODELS:
            model.save(MODELS / f"{problem}.mdlus")
        if problem in LINEAR:
            record["linear_elements_error"] = _linear(data)
    others = _other_tests(data) if problem in (*TABLED, *COMPARED) else {}
    return record | {k: evaluate(model, d)["solution_error"] for k, d in others.items()}


def run_baseline(method: str, problem: str, quality: str) -> Record:
    data, started = from_tree(generate(problem, **DATA[quality])), time.perf_counter()
    fitted = BASELINES[method](data.train, data.geometry.sources)
    record: Record = {"train_seconds": time.perf_counter() - started, "peak_bytes": peak_bytes()}
    for key, other in ({"solution_error": data} | _other_tests(data)).items():
        f, u = map(flat, other.test)
        record[key] = solution_error(fitted.predict(f, other.geometry.sources), u)
    assert data.kernel is not None
    if (learned := fitted.kernel(data.kernel.rows)) is not None:
        counted = np.ones(learned.shape, bool)
        counted[np.arange(len(learned)), data.kernel.rows] = not data.kernel.singular
        exact = flat(data.kernel.values)[counted]
        record["kernel_error"] = solution_error(learned[counted][None], exact[None])
    return record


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


def cases() -> dict[str, Callable[[], Record]]:
    """A name's last 0 is the default seed; timed.py runs the others."""
    problems = [("gmgn", problem, "clean") for problem in (*TABLED, "disk2d", *SYSTEMS)]
    compared = [(problem, quality) for problem, kinds in COMPARED.items() for quality in kinds]
    problems += [(method, *case) for method, case in product(NETWORKS, compared)]
    problems += [("gmgn", "poisson2d", quality) for quality in ("noisy", "few")]
    every: dict[str, Callable[[], Record]] = {
        " ".join([*case, "0"]): partial(run_problem, *case) for case in problems
    }
    for method, (problem, quality) in product(BASELINES, compared):
        if BASELINES[method].suits(PROBLEMS[problem]):
            job = partial(run_baseline, method, problem, quality)
            every[f"{method} {problem} {quality} 0"] = job
    if "GMGN_GREENLEARNING_DATA" in os.environ:
        every |= {f"file {name}": partial(run_file, name) for name in FILES}
    if "GMGN_CHEBGREEN_DATA" in os.environ:
        every |= {f"file {name}": partial(run_chebgreen, name) for name in CHEBGREEN_FILES}
    every |= {f"apart {name}": partial(run_kept_apart, name) for name in other_systems.KEPT_APART}
    for case in product(ablation.KERNELS, ablation.CHANGES):
        if case not in ablation.UNCHANGED:
            every[" ".join(["ablation", *case])] = partial(ablation.run, *case)
    for data, changes in ablation_on_a_line.CASES.items():
        for change in changes:
            every[f"ablation line {data} {change}"] = partial(ablation_on_a_line.run, data, change)
    return every


if __name__ == "__main__":
    run_matching("accuracy", {name: partial(in_a_new_process, j) for name, j in cases().items()})
