"""One HTML page with everything inside it, so that it works offline."""

import base64
import io
import warnings
from importlib.resources import files
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure

from gmgn_plugin.devices import from_the_host
from gmgn_plugin.report.drawing import STYLE
from gmgn_plugin.report.equation_figure import plot_equation
from gmgn_plugin.report.fit_figures import plot_offset, plot_predictions, plot_training
from gmgn_plugin.report.kernel_figure import plot_kernel
from gmgn_plugin.report.memory_figures import has_modes, plot_mode_shapes, plot_response
from gmgn_plugin.report.operator_figures import plot_mlmi_points, plot_modes
from gmgn_plugin.report.placement_figure import has_few_places, plot_placement
from gmgn_plugin.report.runs import Runs, load_runs
from gmgn_plugin.report.system_figures import (
    has_boundary_data,
    is_family,
    plot_boundary_response,
    plot_family,
)
from gmgn_plugin.uncertainty.rivals import RIDGE
from gmgn_plugin.uncertainty.verdict import verdict
from gmgn_problems.atomic import require_absent, staged
from gmgn_problems.errors import InputError

SECTIONS = {
    "Green's function": (
        plot_kernel,
        "G(x, y) is the response at x to a unit source at y. kernel_std is its likely error.",
    ),
    "In time or frequency": (
        plot_response,
        "On loads or times that were held out. The other sections show the steady G.",
    ),
    "Mode shapes": (plot_mode_shapes, "The resonances, or else the slowest modes."),
    "Where to measure next": (
        plot_placement,
        "The likely error of G, by where the load is and by where it is read. The cross is where "
        "one more would help most.",
    ),
    "Along the parameter": (plot_family, "Between the trained values, G is interpolated."),
    "Boundary data": (
        plot_boundary_response,
        "u gains H g. Only as much detail of H is learned as the training g had.",
    ),
    "The equation": (
        plot_equation,
        "Where there is a dot, the pairs obey -A : grad grad u + b . grad u + q u = f. A varying "
        "conductivity shows in b too, as minus its gradient.",
    ),
    "Offset": (plot_offset, "u0 is the response when f = 0."),
    "Test predictions": (plot_predictions, "E_u is the absolute error at each point."),
    "Training": (plot_training, "The loss is about the relative error on the training pairs."),
    "Singular modes": (
        plot_modes,
        "The sources that the system amplifies most, and their responses.",
    ),
    "Points that MLMI uses": (
        plot_mlmi_points,
        "Level 0 is the finest. Beyond 1D, on the first axis; on a tree, for one x.",
    ),
}
# Sections that are left out unless some run is of this kind.
NEEDS = {
    plot_placement: has_few_places,
    plot_response: lambda run: bool(run.curves),
    plot_mode_shapes: has_modes,
    plot_family: is_family,
    plot_boundary_response: has_boundary_data,
    plot_equation: lambda run: bool(run.equation),
    plot_predictions: lambda run: bool(len(run.data.test.f)),
    plot_mlmi_points: lambda run: not run.geometry.is_at_sites,
    plot_offset: lambda run: not (run.geometry.is_at_sites or "frequency" in run.data.labels),
    plot_training: lambda run: bool(run.losses),  # a loop of the user's own leaves none
}


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # users' names, in any script
        figure.savefig(image, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


@from_the_host
def write_report(runs: Runs, out: str | Path, *, force: bool = False) -> None:
    """Write the page for one run folder, or for several to compare.

    Examples
    --------
    >>> from gmgn_plugin import report, train
    >>> _ = train("poisson1d", out="run")
    >>> report.write_report("run", "report.html")
    """
    out = Path(out)
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page. Give {out} a name that ends in .html.")
    require_absent(out, force)
    loaded = load_runs(runs)
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True).render(
        runs=loaded,
        verdict=verdict,
        rivals={
            name: 0 for run in loaded for name in run.metrics.get("rivals", ()) if name != RIDGE
        },
        sections=[
            (title, text, _data_url(plot(loaded)))
            for title, (plot, text) in SECTIONS.items()
            if plot not in NEEDS or any(map(NEEDS[plot], loaded))
        ],
    )
    with staged(out) as draft:
        draft.write_text(page, encoding="utf-8")
