"""The default recipe beside regression of the local equation, and beside GLOBE.

python -m benchmarks.experiments.rivals [PATTERN ...]

The planes have 41^2 points. Their test responses are clean, and at every point.
"""

import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from benchmarks.experiments.baselines.base import flat
from benchmarks.experiments.baselines.globe import Globe
from benchmarks.experiments.baselines.local_equation import fit_equation
from benchmarks.experiments.records import Record, load, run_matching
from benchmarks.experiments.tables import Rows, error
from gmgn_plugin import solution_error, train
from gmgn_plugin.uncertainty.metrics import evaluate
from gmgn_problems import generate
from gmgn_problems.dataset import Dataset, Pairs
from gmgn_problems.spaces import Geometry
from gmgn_problems.store import from_tree, to_tree

SENSORS = 100
QUALITIES = {
    "clean": "clean",
    "noisy": "1% noise",
    "few": "10 samples, 1% noise",
    "sparse": f"{SENSORS} sensors, 1% noise",
}
PLANES = {
    "darcy2d": tuple(QUALITIES),
    "drift2d": ("clean", "noisy"),
    "materials2d": ("clean",),
    "slab2d": ("clean",),
    "fractional2d": ("clean",),
}
ON_A_PLANE = {"gmgn": "GreenMGNet", "regression": "Regression", "refined": "Refined"}
GLOBE_SECONDS = (30, 300)


def _plane(problem: str, quality: str) -> tuple[Dataset, Dataset]:
    """To train on, and to judge by."""
    samples = 10 if quality == "few" else 100
    noise = 0.0 if quality == "clean" else 0.01
    whole = from_tree(generate(problem, grid=41, train=samples, test=20, noise=noise))
    f, u = whole.train
    geometry = whole.geometry
    if quality == "sparse":
        read = np.random.default_rng(0).permutation(geometry.outputs.size)[:SENSORS]
        u = flat(u)[:, None, read]
        geometry = Geometry.on(geometry.sources, sensors=geometry.outputs.points[read])
    return Dataset(Pairs(f, u), Pairs(f[:0], u[:0]), geometry), whole


def on_a_plane(method: str, problem: str, quality: str) -> Record:
    data, whole = _plane(problem, quality)
    start = time.perf_counter()
    if method == "gmgn":
        model, history = train(to_tree(data), progress=False)
        record = {"seconds": time.perf_counter() - start, "warnings": len(history["warnings"])}
        return record | {"estimate": history["kernel_uncertainty"]} | evaluate(model, whole)
    equation = fit_equation(data.train, data.geometry, refines=method == "refined")
    seconds = time.perf_counter() - start
    assert whole.kernel is not None
    rows = whole.kernel.rows
    apart = rows[:, None] != np.arange(whole.geometry.sources.size)
    learned, exact = equation.kernel(whole.geometry.grid, rows), flat(whole.kernel.values)
    predicted = equation.predict(whole.test.f, whole.geometry)
    return {
        "seconds": seconds,
        "solution_error": solution_error(predicted, flat(whole.test.u)),
        "kernel_error": solution_error(learned[apart][None], exact[apart][None]),
    }


def on_the_notch(seconds: int | None, quality: str) -> Record:
    """GLOBE for so many seconds, or else the default recipe."""
    data = from_tree(generate("notch2d", test=20, noise=0.0 if quality == "clean" else 0.01))
    start = time.perf_counter()
    if seconds is None:
        model, _ = train(to_tree(data), progress=False)
        taken = time.perf_counter() - start
        predicted = model(g=data.test_conditions.g)
        return {"seconds": taken, "solution_error": solution_error(predicted, data.test.u)}
    globe = Globe(data, seconds)
    record = {"seconds": time.perf_counter() - start, "steps": globe.steps}
    assert data.test_conditions.g is not None
    predicted = globe.predict(data.test_conditions.g)
    return record | {"solution_error": solution_error(predicted, flat(data.test.u))}


def equation_table() -> Rows:
    records = load("rivals")
    titles = [f"{title}: {what}" for what in ("ε_G", "time") for title in ON_A_PLANE.values()]
    rows = [["System", "Training data", *titles]]
    for problem, qualities in PLANES.items():
        for quality in qualities:
            runs = [records[f"{method} {problem} {quality}"] for method in ON_A_PLANE]
            errors = [run["kernel_error"] for run in runs]
            cells = [f"**{error(e)}**" if e == min(errors) else error(e) for e in errors]
            times = [f"{run['seconds']:.0f} s" for run in runs]
            rows.append([f"`{problem}`", QUALITIES[quality], *cells, *times])
    return rows


def globe_table() -> Rows:
    records = load("rivals")
    runs = {"GreenMGNet": "gmgn notch2d clean", "GreenMGNet, with 1% noise": "gmgn notch2d noisy"}
    runs |= {
        f"GLOBE, {records[f'globe {s}']['steps']:,} steps": f"globe {s}" for s in GLOBE_SECONDS
    }
    return [["Method", "ε_u", "Time"]] + [
        [title, error(records[case]["solution_error"]), f"{records[case]['seconds']:.0f} s"]
        for title, case in runs.items()
    ]


CASES: dict[str, Callable[[], Record]] = {
    f"{method} {problem} {quality}": partial(on_a_plane, method, problem, quality)
    for problem, qualities in PLANES.items()
    for quality, method in product(qualities, ON_A_PLANE)
}
CASES |= {f"gmgn notch2d {q}": partial(on_the_notch, None, q) for q in ("clean", "noisy")}
CASES |= {f"globe {s}": partial(on_the_notch, s, "clean") for s in GLOBE_SECONDS}

if __name__ == "__main__":
    run_matching("rivals", CASES)
