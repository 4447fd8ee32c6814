"""The figures of the results, from the stored records."""

from statistics import mean, pstdev

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.experiments import tables
from benchmarks.experiments.records import COMPARED, PAPER_PROBLEMS

MARKERS = {"clean": "o", "noisy": "s", "few": "^"}


def error_against_time() -> Figure:
    figure = Figure(figsize=(9.5, 6), layout="constrained")
    colours = {name: f"C{k}" for k, name in enumerate(tables.NAMES.values()) if name != "FNO"}
    panels = figure.subplots(2, 2, sharex=True).flat
    for ax, (problem, qualities) in zip(panels, COMPARED.items(), strict=True):
        for quality in qualities:
            for name, run in tables.compared(problem, quality).items():
                if run.get("kernel_error"):
                    point = run["train_seconds"], run["kernel_error"]
                    ax.loglog(*point, MARKERS[quality], color=colours[name], ms=8, mec="white")
        ax.set(title=problem, xlabel="seconds to train", ylabel="ε_G")
        ax.tick_params(labelbottom=True)
        ax.grid(alpha=0.3)
    entries = [Line2D([], [], color=colour, lw=6, label=name) for name, colour in colours.items()]
    entries += [
        Line2D([], [], marker=marker, color="0.3", ls="", label=tables.QUALITIES[quality])
        for quality, marker in MARKERS.items()
    ]
    figure.legend(handles=entries, loc="outside right center", frameon=False)
    return figure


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
