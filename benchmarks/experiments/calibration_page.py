"""The table and the figure of the calibration study, from its stored results."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.experiments.records import Record, load
from benchmarks.experiments.tables import Rows, kernel_error_and_warning

GROUPS = {"tuned": "Used for tuning", "apart": "Set aside"}
NEAR, FAR_TOO_LOW = 5, 10  # factors
WRONG, RIGHT = 0.1, 0.02  # eps_G


def _runs(group: str) -> dict[str, Record]:
    return {case: run for case, run in load("calibration").items() if case.startswith(group)}


def _ratio(run: Record) -> float:
    return run["kernel_uncertainty"] / run["kernel_error"]


def summary() -> Rows:
    rows = [
        ["", "Runs", f"Within {NEAR} times", f"Over {FAR_TOO_LOW} times too low"]
        + ["ε_G over 10%, no warning", "Rich sources, ε_G under 2%, a warning"]
    ]
    for group, title in GROUPS.items():
        runs = _runs(group).values()
        rich = [run for case, run in _runs(group).items() if case.endswith(("rich", "noisy"))]
        counts = (
            len(runs),
            sum(1 / NEAR <= _ratio(run) <= NEAR for run in runs),
            sum(_ratio(run) < 1 / FAR_TOO_LOW for run in runs),
            sum(run["kernel_error"] > WRONG and not run["warnings"] for run in runs),
            sum(run["kernel_error"] < RIGHT and bool(run["warnings"]) for run in rich),
        )
        rows.append([title, *map(str, counts)])
    return rows


def kinds_of_source() -> Rows:
    titles = {
        "rich": "60 random, smooth ones",
        "few": "16 of those",
        "noisy": "60, with 5% noise in u",
        "moved": "One narrow load, at 60 places",
        "zero_mean": "All of zero mean",
        "symmetric": "All symmetric",
        "local": "All in one half",
        "repeated": "Five, repeated, with 1% noise in f",
    }
    problems, runs = ("airy1d", "darcy2d"), _runs("tuned")

    def cell(run: Record | None) -> str:
        return kernel_error_and_warning(run) if run else ""

    return [["Sources", *(f"ε_G on `{problem}`" for problem in problems)]] + [
        [title, *(cell(runs.get(f"tuned {problem} {kind}")) for problem in problems)]
        for kind, title in titles.items()
    ]


def _name_the_misses(ax: Axes) -> None:
    """In a column on the left, in the order of their heights, so that close points stay legible."""
    misses = {
        case.partition(" ")[2].replace("_", " "): (run["kernel_error"], run["kernel_uncertainty"])
        for case, run in load("calibration").items()
        if not 1 / NEAR <= _ratio(run) <= NEAR
    }
    for row, name in enumerate(sorted(misses, key=lambda name: -misses[name][1])):
        line = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.6, "relpos": (1, 0.5)}
        place = (0.38, 0.95 - 0.05 * row)
        ax.annotate(
            name, misses[name], place, textcoords="axes fraction", arrowprops=line, ha="right"
        )


def estimate_against_truth() -> Figure:
    figure = Figure(figsize=(7, 6), layout="constrained")
    ax, ends = figure.subplots(), (1e-8, 50.0)
    band = [end / NEAR for end in ends], [end * NEAR for end in ends]
    ax.fill_between(ends, *band, color="0.9", label=f"within {NEAR} times")
    ax.loglog(ends, ends, color="0.5", linewidth=1)
    for (group, title), marker, colour in zip(GROUPS.items(), "os", ("C0", "C1"), strict=True):
        points = [(run["kernel_error"], run["kernel_uncertainty"]) for run in _runs(group).values()]
        ax.plot(*zip(*points, strict=True), marker, color=colour, label=title.lower())
    _name_the_misses(ax)
    ax.set(xlim=ends, ylim=ends, xlabel="true ε_G", ylabel="kernel_uncertainty")
    ax.legend(loc="lower right", frameon=False)
    return figure
