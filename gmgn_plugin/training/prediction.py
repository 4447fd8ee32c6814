"""Applying a saved model to a file of sources."""

from pathlib import Path

import numpy as np

from gmgn_plugin.training.metrics import predict
from gmgn_plugin.training.model_file import load_model
from gmgn_problems.atomic import staged
from gmgn_problems.dataset import same_axes
from gmgn_problems.errors import InputError, log
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.sources import read_sources
from gmgn_problems.store import axis_names


def predict_file(run: Path, forcings: Path, out: Path, options: ReadOptions) -> tuple[int, ...]:
    """Write u in the layout of the simplest file, (samples, *grid), and return its shape."""
    if out.suffix not in (".npy", ".npz", ".csv"):
        raise InputError(f"Cannot write {out}. End its name with .npy, .npz or .csv.")
    model = load_model(run)
    own = model._geometry
    f, axes, shape, order = read_sources(
        forcings, model.in_channels, own.sources, own.mask, options
    )
    if same_axes(axes, own.sources):
        apply = model.freeze()
    else:
        log.info("The sources are on another grid than the model's; u is given on theirs.")
        apply = model.freeze(coordinates=axes)
    u, geometry = predict(apply, f, model.device), apply._geometry

    coordinates = {"x": geometry.sensors}
    if geometry.outputs:
        outputs = geometry.outputs
        if geometry.shares_grid:  # in the order of the user's own coordinates
            u = u[(..., *np.ix_(*order))]
            outputs = [axis[index] for axis, index in zip(outputs, order, strict=True)]
        coordinates = dict(zip(axis_names("x", own.dim), outputs, strict=True))
    # u drops the axes that f came without.
    if model.out_channels == 1 and (len(shape) < f.ndim or model.in_channels > 1):
        u = u[:, 0]
    if len(shape) == own.dim and len(f) == 1:
        u = u[0]
    with staged(out) as draft:
        if out.suffix == ".npy":
            np.save(draft, u)
        elif out.suffix == ".npz":
            np.savez(draft, u=u, **coordinates)  # type: ignore[arg-type]
        else:
            np.savetxt(draft, u.reshape(len(f), -1), delimiter=",")
    return u.shape
