"""The tables of docs/results.md that come from the asv suite."""

from typing import Any

from benchmarks.experiments.records import load
from benchmarks.experiments.tables import NAMES, Rows, error


def _asv(name: str) -> Any:
    return load("asv").get(name)


def _seconds(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def costs() -> Rows:
    rows = [
        [
            "Grid",
            "Model",
            "Step",
            "Its memory",
            "Inference",
            "Its memory",
            "Time to GL's published ε_u",
        ]
    ]
    for dimension, grid in ("1d", "513"), ("2d", "65²"):
        for model in ("gmgn", "gl_aug", "gl"):
            case = f"{model} {dimension}"
            row = [grid, NAMES[model]]
            for time, memory in (
                ("training.PaperStep.time_step", "training.PaperStep.track_cpu_memory"),
                ("inference.Frozen.track_time", "inference.FrozenMemory.track_cpu"),
            ):
                row += [
                    _seconds(_asv(f"{time} {case}")),
                    f"{_asv(f'{memory} {case}') / 1e6:.0f} MB",
                ]
            reached = _seconds(_asv(f"training.TimeToAccuracy.track_seconds {case}"))
            rows.append([*row, reached or "not in 800 steps"])
    return rows


def ratios() -> Rows:
    def each(name: str, *cases: str, invert: bool = False) -> str:
        values = (_asv(f"{name} {case}".strip()) for case in cases or [""])
        return ", ".join(f"{1 / value if invert else value:.3g}" for value in values)

    both, large = ("1d", "2d"), ("4097", "65x65", "129x129")
    errors = ", ".join(
        error(_asv(f"inference.LargeGrids.track_error_against_dense {g}")) for g in large
    )
    rows = [
        ["What", "Measured"],
        [
            "Times sooner to GL's published ε_u than GL with the paper's recipe; 1D, 2D",
            each("training.TimeToAccuracyAgainstGL.track_time", *both, invert=True),
        ],
        [
            "Times faster than GL's, a step of the paper's protocol; 1D, 2D",
            each("training.PaperStepAgainstGL.track_time", *both, invert=True),
        ],
        [
            "Times less memory in that step; 1D, 2D",
            each("training.PaperStepAgainstGL.track_cpu_memory", *both, invert=True),
        ],
        [
            "The network, forward and backward, over its bare matrix products",
            each("overhead.Network.track_against_matrix_products"),
        ],
        [
            "A default step over the network's share of it; 1D, 2D",
            each("overhead.DefaultStep.track_against_network", *both),
        ],
        [
            "A default step with 10,000 samples over one with 200",
            each("growth.FiftyTimesTheSamples.track_step_time"),
        ],
        [
            "Times faster than the dense product, frozen inference; 4,097, 65², 129²",
            each("inference.LargeGrids.track_time_against_dense", *large, invert=True),
        ],
        ["Its error against the dense product", errors],
        [
            "Inference over the dense product, at worst; 65, 257, 513, 1,025, 17², 33²",
            each(
                "inference.SmallGrids.track_time_against_dense",
                "65",
                "257",
                "513",
                "1025",
                "17x17",
                "33x33",
            ),
        ],
    ]
    for stage in ("construction", "freezing", "inference"):
        for kind, title in ("time", "time"), ("cpu_memory", "memory"):
            cases = (f"{dimension} {stage}" for dimension in both)
            rows.append(
                [
                    f"Ten times the points: {title} of {stage}; 1D, 2D",
                    each(f"growth.TenTimesThePoints.track_{kind}", *cases),
                ]
            )
    return rows


def growth() -> Rows:
    stages = ("construction", "step", "inference")
    return [
        ["Grid", "Construction", "Default step", "Inference", "GL's step", "GL's inference"]
    ] + [
        [grid]
        + [_seconds(_asv(f"growth.Growth.track_time gmgn {grid} {stage}")) for stage in stages]
        + [_seconds(_asv(f"growth.Growth.track_time gl {grid} {stage}")) for stage in stages[1:]]
        for grid in ("1025", "4097", "16385", "33x33", "129x129", "257x257")
    ]
