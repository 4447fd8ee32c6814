"""How well a run fits: its predictions, its offset and its training curve."""

from itertools import product

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gmgn_plugin.report.drawing import STYLE, Note, Panel, curves, figure, log_scale
from gmgn_plugin.report.field_panels import field
from gmgn_plugin.report.runs import Run, Runs, load_runs
from gmgn_plugin.uncertainty.metrics import sample_errors
from gmgn_problems.errors import InputError


def _channel_label(run: Run, channel: int) -> str:
    label = run.label("u")
    if run.model.out_channels > 1:
        return f"{label}, channel {channel + 1}"
    return label


def plot_predictions(runs: Runs) -> Figure:
    """The best, median and worst test samples, with E_u = |u - prediction|.

    Examples
    --------
    >>> from gmgn_plugin import report, train
    >>> _ = train("poisson1d", out="run")
    >>> report.plot_predictions("run").savefig("predictions.png")
    """
    return figure(runs, _predictions)


def _predictions(run: Run) -> list[list[Panel]]:
    f, u = run.data.test
    if not len(f):
        return [[Note("The data have no test samples.")]]
    predicted = run.test_predictions()
    errors = sample_errors(predicted, u)
    rows: list[list[Panel]] = [[] for _ in range(2 * u.shape[1])]
    for channel, (k, rank) in product(range(u.shape[1]), enumerate(("best", "median", "worst"))):
        truth = u[k, channel]
        guess = predicted[k, channel]
        label = _channel_label(run, channel)
        title = f"{rank}: ε_u = {errors[k]:.1e}"
        if run.geometry.dim == 1:
            x = run.geometry.outputs.points[:, 0]
            lines = {"predicted": guess.real, "true": truth.real}
            shown = f"Re {label}" if np.iscomplexobj(truth) else label
            rows[2 * channel].append(curves(x, lines, title, (run.axis_label(0), shown)))
        else:
            rows[2 * channel].append(field(run, guess, title, f"predicted {label}"))
        error = np.abs(guess - truth)
        rows[2 * channel + 1].append(field(run, error, "E_u", f"error of {label}", signed=False))
    return rows


def plot_offset(runs: Runs) -> Figure:
    """u0, the response to f = 0.

    Examples
    --------
    >>> from gmgn_plugin import report, train
    >>> _ = train("poisson1d", out="run")
    >>> report.plot_offset("run").savefig("offset.png")
    """

    def panels(run: Run) -> list[list[Panel]]:
        no_data = np.zeros((1, *run.model.g_shape))
        offset = run.model.affine_response(no_data, **run.at_mu)[0]
        if not offset.any():
            return [[Note("The data show no offset: u0 = 0.")]]
        title = f"offset u0{run.member}"
        return [[field(run, u0, title, _channel_label(run, k)) for k, u0 in enumerate(offset)]]

    return figure(runs, panels)


def plot_training(runs: Runs) -> Figure:
    """The training loss, as its median over each 200th of the steps.

    Examples
    --------
    >>> from gmgn_plugin import report, train
    >>> _ = train("poisson1d", out="run")
    >>> report.plot_training("run").savefig("training.png")
    """
    loaded = [run for run in load_runs(runs) if run.losses]
    if not loaded:
        raise InputError("No loss was kept, as a loop of your own did all the training.")
    with matplotlib.rc_context(STYLE):
        whole = Figure(figsize=(6.8, 3))
        whole.subplots_adjust(left=0.12, right=0.97, bottom=0.17, top=0.9)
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
