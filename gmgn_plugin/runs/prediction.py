"""Applying a saved model to a file of sources."""

import io
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr

from gmgn_plugin.devices import ON_THE_CPU, chosen_device, watching_memory
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.regrid import sites_in
from gmgn_plugin.models.terms.modes import OutsideTheBandWarning
from gmgn_plugin.operators.frozen.low_rank import boundary_warning
from gmgn_plugin.runs.folder import EXAMPLES
from gmgn_plugin.runs.model_file import load_model
from gmgn_plugin.runs.with_memory import predicted
from gmgn_plugin.uncertainty.metrics import boundary_of, predictor
from gmgn_problems.atomic import require_absent, require_no_input, staged
from gmgn_problems.dataset import Dataset, FileOrder
from gmgn_problems.errors import InputError, log
from gmgn_problems.loading import as_dataset
from gmgn_problems.memory import Memory
from gmgn_problems.readers.files import inputs_in
from gmgn_problems.readers.forces import Forces
from gmgn_problems.readers.options import ReadOptions
from gmgn_problems.readers.sources import Sources, expected_of, read_sources
from gmgn_problems.spaces import Geometry, Grid, Mesh, Space
from gmgn_problems.store import axis_names, check_destination
from gmgn_problems.vtu import write_vtu

SUFFIXES = (".npy", ".npz", ".csv", ".nc", ".zarr", ".vtu")
MARKER = "gmgn_prediction"


def training_examples(run: Path) -> Dataset | None:
    """They carry the training file's names and order of points. A bare model file has none."""
    if not (run / EXAMPLES).exists():
        return None
    return as_dataset(run / EXAMPLES)


def predict_file(
    run: Path, forcings: Path, out: Path, options: ReadOptions, force: bool = False
) -> tuple[int, ...]:
    """Write u with its samples first and its points in the user's order, and return its shape."""
    _check_out(out, run, forcings, options, force)
    model = load_model(run)
    training = training_examples(run)
    own = model.geometry
    expected = expected_of(own.sources, model.in_channels, training)
    expected = expected._replace(has_memory=model.modes.are_known or bool(options.time))
    loads = options.loads or model.loads
    if own.is_at_sites and loads != "points":
        raise InputError(
            "A model from a matrix takes forces here. Give each cell's load as a force at its "
            f'centre, or call freeze(grid_shape, loads="{loads}") in Python.'
        )
    options = replace(options, loads=loads)
    sources = read_sources(forcings, expected, options, boundary_of(model))
    (f, axes, _, order), leading_axes, mesh = sources[:3]
    target = own
    if forces := sources.forces:
        target = _for_forces(own, forces)
        order = training.file_orders.get("u") if training and forces.sensors is None else None
    elif own.sources.has_points_of(mesh or Grid(axes or [])):
        if not own.shares_grid:
            order = training.file_orders.get("u") if training else None
    else:
        log.info("The sources are at other points than the model's; u is given at theirs.")
        target = model.geometry_for(loads, **mesh.as_arguments() if mesh else {"coordinates": axes})
    u = _responses(model, target, sources, loads)
    outputs = target.outputs
    memory = sources.memory
    if out.suffix == ".vtu":
        with staged(out) as draft:
            write_vtu(draft, u, target)
        return u.shape
    if out.suffix in (".nc", ".zarr"):
        labelled = _labelled(u, outputs, training, memory)
        with staged(out) as draft:
            if out.suffix == ".nc":
                # In memory, as HDF5 crashes where it cannot write.
                _in_real_parts(labelled).to_netcdf(content := io.BytesIO(), engine="h5netcdf")
                draft.write_bytes(content.getbuffer())
            else:
                labelled.to_zarr(draft, zarr_format=2)
        return labelled["u"].shape

    u = _as_in_file(u, order)
    if sources.origins is not None and out.suffix != ".npz":  # which has its own points
        u = u[..., sources.origins] if outputs.has_points_of(target.sources) else u
    x = _as_in_file(outputs.points.T.reshape(1, own.dim, *outputs.shape), order)[0]
    # u drops the axes that f came without.
    if model.out_channels == 1 and (leading_axes < 2 or model.in_channels > 1):
        u = u[:, 0]
    if leading_axes == 0:
        u = u[0]
    if memory and sources.has_records and out.suffix != ".csv":
        u = memory.unfolded(u)
        u = u.swapaxes(0, 1) if memory.is_a_sweep else u
    with staged(out) as draft:
        if out.suffix == ".npy":
            np.save(draft, u)
        elif out.suffix == ".npz":
            x = x[0] if own.dim == 1 else np.moveaxis(x, 0, -1)
            on_mesh = outputs.as_arguments() if isinstance(outputs, Mesh) else {}
            others: dict[str, Any] = on_mesh | ({memory.dimension: memory.values} if memory else {})
            np.savez(draft, u=u, x=x, **{k: v for k, v in others.items() if v is not None})
        else:
            np.savetxt(draft, u.reshape(len(f), -1), delimiter=",")
    return u.shape


def _for_forces(own: Geometry, forces: Forces) -> Geometry:
    """u is at the model's own points, unless the file names others."""
    sites = sites_in(own, forces.sites.tolist(), "Load")
    if forces.sensors is None:
        return Geometry(sites, own.outputs)
    return Geometry.on(sites, sensors=sites_in(own, forces.sensors.tolist(), "Sensor").points)


def _responses(model: GreenModel, target: Geometry, sources: Sources, loads: str) -> np.ndarray:
    """What is unfamiliar is said once, for the whole file."""
    f = sources.placed.values
    g, mu = sources.conditions
    messages = [model.trust.coverage.warning(f, target.sources) if model.trust else None]
    if model.basis.parameters:
        if mu is None:
            raise InputError(
                f"The model is a family, but the file has no mu. Add it, shaped ({len(f)},) or "
                f"({len(f)}, parameters), within {model.basis.describe()}."
            )
        if mu.shape[1] == model.basis.parameters:
            messages.append(model.basis.warning(mu))
    if model.low_rank and g is not None:
        messages.append(
            boundary_warning(model.low_rank.table("familiar"), torch.tensor(g).flatten(1))
        )
    with watching_memory(ON_THE_CPU):
        model.to(chosen_device())
        if sources.memory:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", OutsideTheBandWarning)
                u = predicted(model, target, f, sources.memory, loads)
            messages += [str(w.message) for w in caught if w.category is OutsideTheBandWarning]
        else:
            u = predictor(model, target, has_f=sources.has_f, loads=loads)(f, sources.conditions)
    for message in filter(None, messages):
        log.warning("gmgn: warning: %s", message)
    return u


def _in_real_parts(labelled: xr.Dataset) -> xr.Dataset:
    """NetCDF has no complex numbers."""
    u = labelled["u"]
    if not np.iscomplexobj(u):
        return labelled
    return labelled.assign(u_re=u.real, u_im=u.imag).drop_vars("u")


def _check_out(out: Path, run: Path, forcings: Path, options: ReadOptions, force: bool) -> None:
    if out.suffix not in SUFFIXES:
        raise InputError(f"Cannot write {out}. End its name with one of {', '.join(SUFFIXES)}.")
    require_no_input(
        out, [run, forcings, *(inputs_in(forcings, options) if forcings.is_dir() else [])]
    )
    require_absent(out, force)
    if out.suffix == ".zarr":
        check_destination(out, force, MARKER)


def _as_in_file(values: np.ndarray, order: FileOrder | None) -> np.ndarray:
    """Values (sample, channel, *grid), with their points arranged as the user's file had them."""
    if order is None:
        return values
    flat = values.reshape(*values.shape[:2], -1)[..., np.argsort(order.flat)]
    return flat.reshape(*values.shape[:2], *order.shape)


def _labelled(
    u: np.ndarray, outputs: Space, training: Dataset | None, memory: Memory | None
) -> xr.Dataset:
    """With the training file's names and units."""
    labels = training.labels if training else {}
    names = (training.axis_names if training else []) or axis_names("x", outputs.dim)
    if all(name.lower().startswith("y") for name in names):  # which were f's coordinates
        names = axis_names("x", outputs.dim)
    coordinates = {}
    along = "node" if isinstance(outputs, Mesh) else "sensor"
    for k, name in enumerate(names):
        attributes = {
            key: v for key, v in labels.get(f"x{k + 1}", {}).items() if key != "dimension"
        }
        if isinstance(outputs, Grid):
            coordinates[name] = (name, outputs.axes[k], attributes)
        else:
            coordinates[name] = (along, outputs.points[:, k], attributes)
    dims = ["sample", "channel", *(names if isinstance(outputs, Grid) else [along])]
    if memory:
        along = memory.dimension
        coordinates[along] = (along, memory.values, dict(labels.get(along, {})))
        dims.insert(1, along)
    field = xr.DataArray(memory.unfolded(u) if memory else u, dims=dims, attrs=labels.get("u", {}))
    field = field.squeeze("channel") if u.shape[1] == 1 else field
    return xr.Dataset({"u": field}, coordinates, {MARKER: 1})
