"""Applying a saved model to a file of sources."""

from pathlib import Path

import numpy as np

from gmgn_plugin.evaluation.metrics import predict
from gmgn_plugin.runs.folder import EXAMPLES
from gmgn_plugin.runs.model_file import load_model
from gmgn_problems.atomic import staged
from gmgn_problems.axes import same_axes
from gmgn_problems.dataset import FileOrder
from gmgn_problems.errors import InputError, log
from gmgn_problems.loading import as_dataset
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.sources import Expected, read_sources


def _as_in_file(values: np.ndarray, order: FileOrder | None) -> np.ndarray:
    """Values (sample, channel, *grid), with their points arranged as the user's file had them."""
    if order is None:
        return values
    flat = values.reshape(*values.shape[:2], -1)[..., np.argsort(order.flat)]
    return flat.reshape(*values.shape[:2], *order.shape)


def predict_file(run: Path, forcings: Path, out: Path, options: ReadOptions) -> tuple[int, ...]:
    """Write u with its samples first and its points in the user's order, and return its shape."""
    if out.suffix not in (".npy", ".npz", ".csv"):
        raise InputError(f"Cannot write {out}. End its name with .npy, .npz or .csv.")
    model = load_model(run)
    own = model.geometry
    orders = as_dataset(run / EXAMPLES).file_orders if (run / EXAMPLES).exists() else {}
    expected = Expected(model.in_channels, own.sources, orders.get("f"))
    (f, axes, _, order), leading_axes = read_sources(forcings, expected, options)
    if same_axes(axes, own.sources.axes):
        apply = model.freeze()
        order = order if own.shares_grid else orders.get("u")
    else:
        log.info("The sources are on another grid than the model's; u is given on theirs.")
        apply = model.freeze(coordinates=axes)
    u = _as_in_file(predict(apply, f), order)
    outputs = apply.geometry.outputs
    x = _as_in_file(outputs.points.T.reshape(1, own.dim, *outputs.shape), order)[0]
    x = x[0] if own.dim == 1 else np.moveaxis(x, 0, -1)
    # u drops the axes that f came without.
    if model.out_channels == 1 and (leading_axes < 2 or model.in_channels > 1):
        u = u[:, 0]
    if leading_axes == 0:
        u = u[0]
    with staged(out) as draft:
        if out.suffix == ".npy":
            np.save(draft, u)
        elif out.suffix == ".npz":
            np.savez(draft, u=u, x=x)
        else:
            np.savetxt(draft, u.reshape(len(f), -1), delimiter=",")
    return u.shape
