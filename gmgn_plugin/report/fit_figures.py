"""How well a run fits: its predictions, its offset and its training curve."""

from itertools import product

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gmgn_plugin.evaluation.metrics import sample_errors
from gmgn_plugin.models.system.model import GreenSystem
from gmgn_plugin.report.drawing import STYLE, Note, Panel, curves, figure, log_scale
from gmgn_plugin.report.field_panels import field
from gmgn_plugin.report.runs import Run, Runs, load_runs


def _channel_label(run: Run, channel: int) -> str:
    label = run.label("u")
    return f"{label}, channel {channel + 1}" if run.model.out_channels > 1 else label


def plot_predictions(runs: Runs) -> Figure:
    """The best, median and worst test samples, with E_u = |u - prediction|."""
    return figure(runs, _predictions)


def _predictions(run: Run) -> list[list[Panel]]:
    f, u = run.data.test
    if not len(f):
        return [[Note("The data have no test samples.")]]
    predicted = run.test_predictions()
    errors = sample_errors(predicted, u)
    rows: list[list[Panel]] = [[] for _ in range(2 * u.shape[1])]
    for channel, (k, rank) in product(range(u.shape[1]), enumerate(("best", "median", "worst"))):
        truth, guess, label = u[k, channel], predicted[k, channel], _channel_label(run, channel)
        title = f"{rank}: ε_u = {errors[k]:.1e}"
        if run.geometry.dim == 1:
            x, lines = (
                run.geometry.outputs.points[:, 0],
                {"predicted": guess.real, "true": truth.real},
            )
            shown = f"Re {label}" if np.iscomplexobj(truth) else label
            rows[2 * channel].append(curves(x, lines, title, (run.axis_label(0), shown)))
        else:
            rows[2 * channel].append(field(run, guess, title, f"predicted {label}"))
        error = np.abs(guess - truth)
        rows[2 * channel + 1].append(field(run, error, "E_u", f"error of {label}", signed=False))
    return rows


def plot_offset(runs: Runs) -> Figure:
    """u0, the response to f = 0."""

    def panels(run: Run) -> list[list[Panel]]:
        if isinstance(run.model, GreenSystem):
            no_data = np.zeros((1, len(run.model.boundary_points)))
            offset = run.model.affine_response(no_data, **run.at_mu)[0]
        else:
            offset = run.model.offset.numpy()
        if not offset.any():
            return [[Note("The data show no offset: u0 = 0.")]]
        title = f"offset u0{run.member}"
        return [[field(run, u0, title, _channel_label(run, k)) for k, u0 in enumerate(offset)]]

    return figure(runs, panels)


def plot_training(runs: Runs) -> Figure:
    """The training loss, as its median over each 200th of the steps."""
    loaded = load_runs(runs)
    with matplotlib.rc_context(STYLE):
        whole = Figure(figsize=(6.8, 3), layout="constrained")
        ax = whole.add_subplot(xlabel="step", ylabel="training loss")
        lines = []
        for run in loaded:
            windows = np.array_split(np.arange(len(run.losses)), min(200, len(run.losses)))
            losses = np.array(run.losses)
            medians = [np.median(losses[window]) for window in windows]
            marker = "o" if len(losses) < 10 else ""  # a direct solve is one step
            lines += ax.plot([window.mean() for window in windows], medians, marker=marker)
        log_scale(ax)
        ax.legend(lines, [f"{run.name}: {run.method}" for run in loaded])
    return whole
