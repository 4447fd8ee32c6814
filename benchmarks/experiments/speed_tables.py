"""The tables of docs/speed.md that come from the asv suite."""

from typing import Any

from benchmarks.experiments.records import load
from benchmarks.experiments.tables import NAMES, Rows, error
from benchmarks.suite.common import (
    DIMENSIONS,
    GROWING_GRIDS,
    LARGE_GRIDS,
    LAUNCHED,
    MODELS,
    SMALL_GRIDS,
    TENFOLD_TRAINED,
    TRAINED_CASES,
    TREE_COSTS,
)

# Each row's title, benchmark, cases and target. "Faster" rows show the benchmark's reciprocal.
FASTER = [
    (
        "A step of the paper's protocol, against GL's",
        "training.Step.track_against_gl time",
        DIMENSIONS,
        "6 in 1D",
    ),
    (
        "Frozen inference, against the dense product",
        "inference.AgainstDense.track_time",
        LARGE_GRIDS,
        "20; 15; 80",
    ),
]
COSTLIER = [
    (
        "The network, forward and backward, over its bare matrix products",
        "overhead.Overhead.track_network_against_matrix_products",
        [""],
        "2",
    ),
    (
        "A default step, over the network's share of it",
        "overhead.Overhead.track_step_against_network",
        DIMENSIONS,
        "1.4",
    ),
    (
        "A default step with 10,000 samples, over one with 200",
        "overhead.Overhead.track_fifty_times_the_samples",
        [""],
        "about 1",
    ),
    (
        "Frozen inference over the dense product, in the worst batch of 1 to 256",
        "inference.AgainstDense.track_worst_time",
        SMALL_GRIDS,
        "1.2",
    ),
    *(
        (
            f"Ten times the points: {title} of {stage}",
            f"growth.Growth.track_ten_times_the_points {cost} {stage}",
            DIMENSIONS,
            "14",
        )
        for cost, title in (("time", "time"), ("cpu_memory", "memory"))
        for stage in ("construction", "freezing", "inference")
    ),
]


def _asv(*words: str) -> Any:
    return load("asv").get(" ".join(words).strip())


def _seconds(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def _times(ratio: float | None) -> str:
    return "" if ratio is None else f"{float(f'{ratio:.2g}'):g}"


def trained() -> Rows:
    rows = [
        ["Model", "Points an axis", "Times faster than dense", "than sparse LU", "than FNO"]
        + ["ε_u over the dense sum's", "Freezing", "Products that repay it"]
    ]
    for case in TRAINED_CASES:
        others = ("dense", "sparse_lu", "fno")
        shares = (_asv("trained.Trained.track_time_against", other, case) for other in others)
        added, freezing, products = (
            _asv(f"trained.Trained.track_{name}", case)
            for name in ("error_against_dense", "time_to_freeze", "products_that_repay_freezing")
        )
        problem, size = case.split()
        rows.append(
            [f"`{problem}`", size, *(_times(share and 1 / share) for share in shares)]
            + [f"{added:.2f}", _seconds(freezing), _times(products)]
        )
    return rows


def trained_growth() -> Rows:
    costs = {"freezing": "Time to freeze", "time": "Time of a product", "memory": "Its memory"}
    name = "trained.Trained.track_ten_times_the_points"
    return [["Model", "Points an axis", *costs.values()]] + [
        [f"`{problem}`", f"{large} over {small}"]
        + [f"{_asv(name, cost, problem):.1f}" for cost in costs]
        for problem, (large, small) in TENFOLD_TRAINED.items()
    ]


def tree() -> Rows:
    name = "meshes.Tree.track_"
    titles = "time to freeze", "time of a product", "its memory", "time of a step", "its memory"
    return [
        ["", "Measured"],
        ["16,384 points: times faster than dense", _times(1 / _asv(f"{name}time_against_dense"))],
        ["Its relative error", error(_asv(f"{name}error"))],
    ] + [
        [f"200,000 over 20,000 points: {title}", f"{_asv(f'{name}ten_times_the_points', cost):.1f}"]
        for cost, title in zip(TREE_COSTS, titles, strict=True)
    ]


def launches() -> Rows:
    counts = (_asv("launches.Launches.track_operators", job) for job in LAUNCHED)
    return [["A step on a grid", "On a mesh", "A product", "Its transpose"], list(map(str, counts))]


def peers() -> Rows:
    kernels = {"log": "ln r", "inverse": "1 / r"}
    libraries = {"gmgn": "MLMI", "fmm3dpy": "fmm3dpy", "pykeops": "pykeops"}
    return [["Kernel", "Sum", "Set-up", "Product", "Error"]] + [
        [formula, title, _seconds(run["set_up"] or None), _seconds(run["product"])]
        + [error(run["error"])]
        for kernel, formula in kernels.items()
        for library, title in libraries.items()
        if (run := load("peers")[kernel].get(library))
    ]


def costs() -> Rows:
    rows = [["Grid", "Model", "Step", "Its memory", "Inference", "Its memory"]]
    for dimension, grid in zip(DIMENSIONS, ("513", "65x65"), strict=True):
        for model in MODELS:
            rows.append([grid, NAMES[model]])
            for time, memory in (
                ("training.Step.track_time", "training.Step.track_cpu_memory"),
                ("inference.Frozen.track_time", "inference.Frozen.track_cpu_memory"),
            ):
                megabytes = _asv(memory, model, dimension) / 1e6
                rows[-1] += [_seconds(_asv(time, model, dimension)), f"{megabytes:.0f} MB"]
    return rows


def ratios(faster: bool) -> Rows:
    rows = [["Times faster" if faster else "Times the cost", "Cases", "Measured", "Aim"]]
    for title, name, cases, target in FASTER if faster else COSTLIER:
        values = (_asv(name, case) ** (-1 if faster else 1) for case in cases)
        measured = "; ".join(f"{float(f'{value:.3g}'):g}" for value in values)
        rows.append([title, "; ".join(cases).replace("d", "D"), measured, target])
    if faster:
        errors = (error(_asv("inference.AgainstDense.track_error", grid)) for grid in LARGE_GRIDS)
        rows.append(["Its relative error", rows[-1][1], "; ".join(errors), "1e-5; 3e-4; 3e-4"])
    return rows


def growth() -> Rows:
    stages = ("construction", "step", "inference")
    columns = [("gmgn", stage) for stage in stages] + [("gl", stage) for stage in stages[1:]]
    return [
        ["Grid", "Construction", "Default step", "Inference", "GL's step", "GL's inference"]
    ] + [
        [grid, *(_seconds(_asv("growth.Growth.track_time", m, grid, s)) for m, s in columns)]
        for grid in GROWING_GRIDS
    ]
