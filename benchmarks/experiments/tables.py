"""The tables of accuracy in the docs, as rows of text, from the stored results."""

import csv
from itertools import product
from operator import itemgetter
from statistics import mean, stdev
from typing import Any

import numpy as np

from benchmarks.experiments import ablation_on_a_line
from benchmarks.experiments.ablation import CHANGES, KERNELS
from benchmarks.experiments.records import COMPARED, RESULTS, SYSTEMS, TABLED, Record, load
from benchmarks.experiments.singularities import CASES as SINGULARITIES

Rows = list[list[str]]
NAMES = {
    "gmgn": "GreenMGNet",
    "gl_aug": "GL-aug",
    "gl": "GL",
    "fno": "FNO",
    "least_squares": "Least squares",
    "smooth_least_squares": "Smooth least squares",
    "series": "Two-piece series",
}
ERRORS = {"solution_error": "ε_u", "kernel_error": "ε_G", "kernel_uncertainty": "Its estimate"}
KEPT_APART_TITLES = {
    "rod1d": "A rod of two materials, with a loss",
    "screened2d": "An insulated square, with a loss",
    "vortex2d": "A vortex in a layered medium",
}
QUALITIES = {"clean": "clean", "noisy": "1% noise", "few": "20 samples"}


def error(value: float | None) -> str:
    return "" if value is None else f"{value:.1e}".replace("e-0", "e-")


def share_of_pairs(record: Record) -> str:
    """The paper's p."""
    chosen = record.get("chosen")
    if not chosen or "p" not in chosen:
        return ""
    return f"{chosen['p']:.2f}" if chosen["levels"] else "off"


def kernel_error_and_warning(record: Record) -> str:
    return error(record["kernel_error"]) + (", warned" if record["warnings"] else "")


def gigabytes(record: Record) -> str:
    return f"{record['peak_bytes'] / 1e9:.1f} GB"


def published() -> dict[tuple[str, str, str], dict[str, str]]:
    """The figures of Lin, Lee and Jia, by problem, model and setting."""
    with (RESULTS / "published.csv").open() as file:
        return {(r["problem"], r["model"], r["setting"]): r for r in csv.DictReader(file)}


def paper_runs(experiment: str = "paper") -> dict[tuple[str, ...], list[Record]]:
    runs: dict[tuple[str, ...], list[Record]] = {}
    for case, record in load(experiment).items():
        runs.setdefault(tuple(case.split()[:3]), []).append(record)
    return runs


def default_recipe() -> Rows:
    """The errors are the default seed's, so that each is one stored record."""
    accuracy, timed = load("accuracy"), load("timed")
    rows = [
        ["Problem", "Paper's best ε_u", "ε_u", "ε_G", "Its estimate", "ε_G, other seeds"]
        + ["Rougher f", "Finer grid", "MLMI", "Time", "Peak memory"]
    ]
    for problem in (*TABLED, "disk2d"):
        first = accuracy[f"gmgn {problem} clean 0"]
        commands = [record for case, record in timed.items() if case.split()[0] == problem]
        cost = min(commands, key=itemgetter("command_seconds"), default=None)
        theirs = [float(r["solution_error"]) for key, r in published().items() if key[0] == problem]
        growth = [
            first.get(key, 0) / first["solution_error"] for key in ("rougher_error", "finer_error")
        ]
        rows.append(
            [f"`{problem}`", f"{min(theirs):.2e}".replace("e-0", "e-") if theirs else ""]
            + [error(first[key]) for key in ERRORS]
            + ["; ".join(error(run["kernel_error"]) for run in commands)]
            + [f"{ratio:.1f}x" if ratio else "" for ratio in growth]
            + [share_of_pairs(first)]
            + ([f"{cost['command_seconds']:.0f} s", gigabytes(cost)] if cost else ["", ""])
        )
    return rows


def _plain(title: str, cases: dict[str, str], columns: dict[str, str]) -> Rows:
    """A row for each case that was run; both arguments give their headings by key."""
    accuracy = load("accuracy")
    return [[title, *columns.values(), "MLMI"]] + [
        [name, *(error(accuracy[case].get(key)) for key in columns), share_of_pairs(accuracy[case])]
        for case, name in cases.items()
        if case in accuracy
    ]


def kept_apart() -> Rows:
    runs = {title: load("accuracy")[f"apart {name}"] for name, title in KEPT_APART_TITLES.items()}
    for case, (title, _) in SINGULARITIES.items():
        if case.startswith("apart"):
            runs[title] = load("singularities")[case]
    return [["System", *ERRORS.values()]] + [
        [title, *(error(run[key]) for key in ERRORS)] for title, run in runs.items()
    ]


def systems() -> Rows:
    cases = {f"gmgn {problem} clean 0": f"`{problem}`" for problem in SYSTEMS}
    others = {
        "finer_error": "ε_u, finer mesh",
        "linear_elements_error": "ε_u of linear elements",
        "least_squares_error": "ε_u of least squares",
    }
    return _plain("Problem", cases, ERRORS | others)


def beside_published() -> Rows:
    accuracy = load("accuracy")

    def ours(*cases: str) -> str:
        return "; ".join(error(accuracy[case]["solution_error"]) for case in cases)

    families = ours("gmgn airy_family clean 0", "gmgn advection_family clean 0")
    return [
        ["Benchmark", "Ours", "Our samples", "Published", "Their samples", "By"],
        ["A notched triangle, from boundary data", ours("gmgn notch2d clean 0"), "200"]
        + ["4.7e-3", "1,900", "Lu et al. (2022)"],
        ["A mesh of 800 to 1,500 nodes", ours("gmgn plate2d clean 0"), "100"]
        + ["4e-5 to 9e-4", "1,000", "OGA-KernelEstimation, on other problems"],
        ["1D families, from three values", families, "150", "4.4e-3 to 2.7e-2", "", "chebgreen"],
    ]


def public_files() -> Rows:
    cases = {case: f"`{case.split()[1]}`" for case in load("accuracy") if case.startswith("file ")}
    columns = {
        "solution_error": "ε_u",
        "least_squares_error": "ε_u of least squares",
        "kernel_error": "ε_G",
        "offset_error": "Error of u0",
    }
    return _plain("File", cases, columns)


def compared(problem: str, quality: str) -> dict[str, Record]:
    """The runs of each method, by its title."""
    accuracy = load("accuracy")
    cases = {name: f"{method} {problem} {quality} 0" for method, name in NAMES.items()}
    return {name: accuracy[case] for name, case in cases.items() if case in accuracy}


def baselines(problem: str) -> Rows:
    """The best of each group is in bold."""
    columns = {
        "kernel_error": "ε_G",
        "solution_error": "ε_u",
        "rougher_error": "ε_u, rougher f",
        "finer_error": "ε_u, finer grid",
    }
    rows = [["Training data", "Method", *columns.values(), "MLMI", "Time", "Peak memory"]]
    for quality in COMPARED[problem]:
        group = compared(problem, quality)
        for name, record in group.items():
            rows.append([QUALITIES[quality], name])
            for key in columns:
                is_best = record.get(key) == min(r.get(key) or np.inf for r in group.values())
                rows[-1].append(f"**{error(record[key])}**" if is_best else error(record.get(key)))
            seconds = f"{record['train_seconds']:.3g} s"
            rows[-1] += [share_of_pairs(record), seconds, gigabytes(record)]
    return rows


def ablation() -> Rows:
    accuracy = load("accuracy")
    columns = list(product(KERNELS, ("solution_error", "kernel_error")))
    return [["Change", *(f"`{problem}` {ERRORS[key]}" for problem, key in columns)]] + [
        [change.title]
        + [error(accuracy.get(f"ablation {p} {name}", {}).get(key)) for p, key in columns]
        for name, change in CHANGES.items()
    ]


def choices_on_a_line() -> Rows:
    accuracy, rows = load("accuracy"), [["Data", "Change", "ε_G", "Its estimate", "MLMI", "Time"]]
    for data, changes in ablation_on_a_line.CASES.items():
        for change in changes:
            run = accuracy[f"ablation line {data} {change}"]
            rows.append(
                [ablation_on_a_line.DATA[data].title, ablation_on_a_line.CHANGES[change].title]
                + [error(run["kernel_error"]), error(run["kernel_uncertainty"])]
                + [share_of_pairs(run), f"{run['train_seconds']:.0f} s"]
            )
    return rows


def singularities() -> Rows:
    runs = load("singularities")
    return [["System", "Found", *ERRORS.values(), "MLMI"]] + [
        [title + ", warned" * bool(run["warnings"]), run["chosen"]["singularity"] or ""]
        + [*(error(run[key]) for key in ERRORS), share_of_pairs(run)]
        for case, (title, _) in SINGULARITIES.items()
        if (run := runs.get(case)) and not case.startswith("apart")
    ]


def own_loop() -> Rows:
    titles = {
        "train": "`train`",
        "adam": "200 steps of Adam on a plain loss",
        "soap": "3,000 steps of SOAP on `SampledLoss`",
        "complex": "`helmholtz1d`, which is complex: 300 such steps",
        "start": "8 pairs of the changed system, with `--start`",
        "afresh": "The same pairs, without",
    }
    runs = load("own_loop")
    return [["Fit", *ERRORS.values()]] + [
        [title, *(error(runs[case][key]) for key in ERRORS)] for case, title in titles.items()
    ]


def design() -> Rows:
    cells: dict[tuple[str, str], dict[float, str]] = {}
    for case, record in load("design").items():
        samples, noise, length = case.split()
        cells.setdefault((length, samples), {})[float(noise)] = kernel_error_and_warning(record)
    noises = sorted({noise for row in cells.values() for noise in row})
    titles = [f"{100 * noise:g}% noise" if noise else "No noise" for noise in noises]
    return [["Length scale", "Samples", *titles]] + [
        [*key, *(cells[key][noise] for noise in noises)]
        for key in sorted(cells, key=lambda key: list(map(float, key)))
    ]


def gallery(name: str) -> Rows:
    results = load("gallery")[name]["results"]
    cells = [error(value) if value < 0.1 else f"{value:.3g}" for value in results.values()]
    return [
        [title[0].upper() + title[1:] if title[0] != "ε" else title for title in results],
        cells,
    ]


def paper(experiment: str = "paper") -> Rows:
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
    for (problem, model, setting), runs in sorted(
        paper_runs(experiment).items(), key=lambda item: (TABLED.index(item[0][0]), *item[0][1:])
    ):
        theirs, cells = published().get((problem, model, setting), {}), []
        for kind in ("solution", "kernel"):
            value, deviation = (theirs.get(f"{kind}_{part}", "") for part in ("error", "deviation"))
            cells.append(value and f"{error(float(value))} ± {error(float(deviation))}")
            cells.append(spread([run[f"{kind}_error"] for run in runs]))
        rows.append([f"`{problem}`", NAMES[model], setting, *cells, str(len(runs))])
    return rows
