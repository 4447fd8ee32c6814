"""Rewrite the tables and the figures in the docs from the stored results.

python -m benchmarks.experiments.publish

A table goes between the comments <!-- NAME --> and <!-- end --> of a page.
"""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import mean, pstdev

from matplotlib.figure import Figure

from benchmarks.experiments import calibration_page, speed_tables, tables
from benchmarks.experiments.records import PAPER_PROBLEMS

ROOT = Path(__file__).parents[2]
PAGES = ("README.md", "docs/results.md", "docs/method.md")
TABLES: dict[str, Callable[[], tables.Rows]] = {
    "headline": tables.headline,
    "default recipe": tables.default_recipe,
    "kept apart": tables.kept_apart,
    "sine series": tables.sine_series,
    "systems": tables.systems,
    "calibration": calibration_page.summary,
    "trained": speed_tables.trained,
    "tree": speed_tables.tree,
    "peers": speed_tables.peers,
    "public files": tables.public_files,
    "baselines 1d": partial(tables.baselines, "poisson1d"),
    "baselines 2d": partial(tables.baselines, "poisson2d"),
    "ablation": tables.ablation,
    "paper": tables.paper,
    "costs": speed_tables.costs,
    "short runs": speed_tables.short_runs,
    "faster": partial(speed_tables.ratios, faster=True),
    "costlier": partial(speed_tables.ratios, faster=False),
    "growth": speed_tables.growth,
}


def with_tables(page: str) -> str:
    def table(match: re.Match[str]) -> str:
        header, *rows = TABLES[match[1]]()
        lines = (f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
        return "\n".join([f"<!-- {match[1]} -->", *lines, "<!-- end -->"])

    return re.sub(r"<!-- ([\w ]+) -->.*?<!-- end -->", table, page, flags=re.DOTALL)


def error_against_share() -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    *panels, legend = figure.subplots(2, 3).flat
    for ax, problem in zip(panels, PAPER_PROBLEMS[1:], strict=True):
        for colour, model in enumerate(("gmgn", "gl_aug", "gl")):
            theirs = [r for key, r in tables.published().items() if key[:2] == (problem, model)]
            points = ([float(row[key]) for row in theirs] for key in ("p", "solution_error"))
            style = "." if model == "gmgn" else ".-"
            ax.loglog(
                *points,
                style,
                color=f"C{colour}",
                alpha=0.5,
                label=f"{tables.NAMES[model]}, published",
            )
            for key, runs in tables.paper_runs().items():
                if key[:2] == (problem, model):
                    errors = [run["solution_error"] for run in runs]
                    marker = {"fmt": "*", "ms": 13, "mec": "k", "color": f"C{colour}"}
                    ax.errorbar(
                        runs[0]["p"],
                        mean(errors),
                        pstdev(errors),
                        label=f"{tables.NAMES[model]}, here",
                        **marker,
                    )
        ax.set(title=problem, xlabel="p, the share of pairs", ylabel="ε_u")
    entries = {
        label: handle
        for ax in panels
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    legend.legend(entries.values(), entries, loc="center", frameon=False)
    legend.set_axis_off()
    return figure


if __name__ == "__main__":
    for name in PAGES:
        (ROOT / name).write_text(with_tables((ROOT / name).read_text("utf-8")), "utf-8")
    error_against_share().savefig(ROOT / "docs/error_against_p.png", dpi=80)
    calibration_page.estimate_against_truth().savefig(ROOT / "docs/calibration.png", dpi=90)
