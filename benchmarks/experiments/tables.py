"""The tables of docs/results.md, as rows of text, from the stored results."""

import csv
from statistics import mean, stdev
from typing import Any

from benchmarks.experiments.records import RESULTS, SYSTEMS, TABLED, Record, load

Rows = list[list[str]]
NAMES = {
    "gmgn": "GreenMGNet",
    "gl_aug": "GL-aug",
    "gl": "GL",
    "fno": "FNO",
    "least_squares": "Least squares",
}
ERRORS = {"solution_error": "ε_u", "kernel_error": "ε_G", "kernel_uncertainty": "Its estimate"}
QUALITIES = {"clean": "paper's", "noisy": "1% noise", "few": "20 samples"}


def error(value: float | None) -> str:
    return "" if value is None else f"{value:.1e}".replace("e-0", "e-")


def published() -> dict[tuple[str, str, str], dict[str, str]]:
    """The figures of Lin, Lee and Jia, by problem, model and setting."""
    with (RESULTS / "published.csv").open() as file:
        return {(r["problem"], r["model"], r["setting"]): r for r in csv.DictReader(file)}


def paper_runs() -> dict[tuple[str, ...], list[Record]]:
    runs: dict[tuple[str, ...], list[Record]] = {}
    for case, record in load("paper").items():
        runs.setdefault(tuple(case.split()[:3]), []).append(record)
    return runs


def default_recipe() -> Rows:
    accuracy, timed = load("accuracy"), load("timed")
    rows = [
        ["Problem", "Paper's best ε_u", "ε_u", "ε_G", "Its estimate", "Seeds"]
        + ["Rougher f", "Finer grid", "Time", "Peak memory"]
    ]
    for problem in (*TABLED, "disk2d"):
        runs = [r for case, r in accuracy.items() if case.startswith(f"gmgn {problem} clean")]
        runs += [timed[problem]] if problem in timed else []
        if not runs:
            continue
        theirs = [float(r["solution_error"]) for key, r in published().items() if key[0] == problem]
        keys, first, cost = (
            ("solution_error", "kernel_error", "kernel_uncertainty"),
            runs[0],
            timed.get(problem),
        )
        growth = [
            first.get(key, 0) / first["solution_error"] for key in ("rougher_error", "finer_error")
        ]
        rows.append(
            [f"`{problem}`", f"{min(theirs):.2e}".replace("e-0", "e-") if theirs else ""]
            + [error(mean(run[key] for run in runs)) for key in keys]
            + [str(len(runs)), *(f"{ratio:.1f}x" if ratio else "" for ratio in growth)]
            + (
                [f"{cost['command_seconds']:.0f} s", f"{cost['peak_bytes'] / 1e9:.1f} GB"]
                if cost
                else ["", ""]
            )
        )
    return rows


def headline() -> Rows:
    return [row[:4] for row in default_recipe() if row[1]]


def _plain(title: str, cases: dict[str, str], columns: dict[str, str]) -> Rows:
    """A row for each case that was run; both arguments give their headings by key."""
    accuracy = load("accuracy")
    return [[title, *columns.values()]] + [
        [name, *(error(accuracy[case].get(key)) for key in columns)]
        for case, name in cases.items()
        if case in accuracy
    ]


def kept_apart() -> Rows:
    cases = {case: f"`{case.split()[1]}`" for case in load("accuracy") if case.startswith("apart")}
    return _plain("Problem", cases, ERRORS)


def systems() -> Rows:
    cases = {f"gmgn {problem} clean 0": f"`{problem}`" for problem in SYSTEMS}
    cases["gl plate2d clean 0"] = "`plate2d`, by GL"
    others = {
        "finer_error": "ε_u, finer mesh",
        "linear_elements_error": "ε_u of linear elements",
        "least_squares_error": "ε_u of least squares",
    }
    return _plain("Problem", cases, ERRORS | others)


def sine_series() -> Rows:
    columns = {"l1_error": "16 modes an axis", "l1_error_out_of_distribution": "20 modes an axis"}
    published = ["CNO, as published", "2.1e-3", "2.7e-3"]
    return [*_plain("Median L1 error", {"sine series": "GreenMGNet"}, columns), published]


def public_files() -> Rows:
    keys = ("solution_error", "least_squares_error", "kernel_error", "offset_error")
    return [["File", "ε_u", "ε_u of least squares", "ε_G", "Error of u0"]] + [
        [f"`{case.split()[1]}`", *(error(record[key]) for key in keys)]
        for case, record in load("accuracy").items()
        if case.startswith("file ")
    ]


def baselines(problem: str) -> Rows:
    """The best of each group is in bold."""
    accuracy, keys = (
        load("accuracy"),
        ("solution_error", "rougher_error", "finer_error", "kernel_error"),
    )
    keys = keys if problem == "poisson1d" else keys[:3]  # type: ignore[assignment]
    rows = [
        [
            "Training data",
            "Method",
            *("ε_u", "ε_u, rougher f", "ε_u, finer grid", "ε_G")[: len(keys)],
        ]
    ]
    for quality, title in QUALITIES.items():
        cases = {name: f"{method} {problem} {quality} 0" for method, name in NAMES.items()}
        group = {name: accuracy[case] for name, case in cases.items() if case in accuracy}
        if NAMES["gmgn"] not in group:
            continue
        best = {key: min(r.get(key) or float("inf") for r in group.values()) for key in keys}
        for name, record in group.items():
            cells = [
                f"**{error(best[k])}**" if record.get(k) == best[k] else error(record.get(k))
                for k in keys
            ]
            rows.append([title, name, *cells])
    return rows


def ablation() -> Rows:
    changes = {
        "all": "`recipe=sampled`",
        "adam": "Adam for SOAP",
        "no_mixing": "No mixing",
        "linear": "Linear interpolation",
        "no_self_term": "No self term",
        "no_features": "Only x and y as inputs",
        "no_ripples": "No `ripples`",
        "every_feature": "Every feature and the self term",
        "no_symmetry": "No symmetry",
        "rational": "Rational activation, at 3e-3",
    }
    columns = [
        ("poisson1d", "solution_error"),
        ("poisson1d", "kernel_error"),
        ("schrodinger1d", "solution_error"),
        ("darcy2d", "solution_error"),
    ]
    accuracy = load("accuracy")
    return [["Change", "Poisson 1D ε_u", "Poisson 1D ε_G", "Schrödinger ε_u", "Darcy ε_u"]] + [
        [title, *(error(accuracy.get(f"ablation {p} {change}", {}).get(key)) for p, key in columns)]
        for change, title in changes.items()
    ]


def paper() -> Rows:
    """The cases that were run."""

    def spread(values: list[Any]) -> str:
        if not values or values[0] is None:
            return ""
        return error(mean(values)) + (f" ± {error(stdev(values))}" if len(values) > 1 else "")

    rows = [
        [
            "Problem",
            "Model",
            "k,m or p",
            "Published ε_u",
            "Our ε_u",
            "Published ε_G",
            "Our ε_G",
            "Seeds",
        ]
    ]
    for key, theirs in published().items():
        runs = paper_runs().get(key, [])
        if runs:
            cells = []
            for kind in ("solution", "kernel"):
                value, deviation = theirs[f"{kind}_error"], theirs[f"{kind}_deviation"]
                cells.append(value and f"{error(float(value))} ± {error(float(deviation))}")
                cells.append(spread([run[f"{kind}_error"] for run in runs]))
            rows.append([f"`{key[0]}`", NAMES[key[1]], key[2], *cells, str(len(runs))])
    return rows
