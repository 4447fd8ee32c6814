"""The dataset format: a versioned `xarray.DataTree`, stored as zarr.

Geometry and the exact kernel sit at the root. The groups `train` and `test` hold only arrays
with a leading sample axis, which is what PhysicsNeMo's `ZarrReader` needs.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gmgn_problems.atomic import require_absent, staged
from gmgn_problems.dataset import Conditions, Dataset, ExactKernel, FileOrder, Pairs
from gmgn_problems.errors import InputError, require_memory
from gmgn_problems.formats import DATASET
from gmgn_problems.limits import require_field_within
from gmgn_problems.memory import DIMENSIONS, Memory
from gmgn_problems.progress import phase
from gmgn_problems.spaces import Geometry, Grid, Mesh, Sites, Space

VERSION_KEY = "gmgn_format_version"
MESH_DIMENSIONS = {
    "points": ("node", "axis"),
    "cells": ("cell", "corner"),
    "weights": ("node",),
    "vertices": ("vertex", "axis"),
}
# Those after the sample. A g of one channel has only the last.
CONDITION_DIMENSIONS = {"g": ("boundary_channel", "boundary_point"), "mu": ("parameter",)}


def axis_names(letter: str, dim: int) -> list[str]:
    if dim == 1:
        return [letter]
    return [f"{letter}{k + 1}" for k in range(dim)]


def to_tree(data: Dataset) -> xr.DataTree:
    geometry = data.geometry
    sources, outputs = axis_names("y", geometry.dim), axis_names("x", geometry.dim)
    labels = [data.labels.get(f"x{k + 1}", {}) for k in range(geometry.dim)]
    root = xr.Dataset(attrs={VERSION_KEY: DATASET.version, "origin": json.dumps(data.origin)})
    for name, axis, label in zip(outputs, geometry.output_axes or [], labels, strict=False):
        root.coords[name] = (name, axis, label)
    if mesh := geometry.mesh:
        sources = ["node"]
        outputs = outputs if geometry.output_axes else ["node"]
        for name, values in mesh.as_arguments().items():
            if values is not None:
                root[name] = (MESH_DIMENSIONS[name], values)
        root["points"].attrs["labels"] = json.dumps(labels)
    elif geometry.is_at_sites:
        sources = ["site"]
        outputs = outputs if geometry.output_axes else ["site"]
        root["sites"] = (("site", "axis"), geometry.sources.points, {"labels": json.dumps(labels)})
        _add_extent(root, geometry.sources)
    else:
        _add_grid(root, geometry.grid, labels)
    if data.loads:
        root.attrs["loads"] = data.loads
    if data.boundary_points is not None:
        root["boundary_points"] = (("boundary_point", "axis"), data.boundary_points)
    if geometry.sensors is not None:
        outputs = ["sensor"]
        root["sensors"] = (("sensor", "axis"), geometry.sensors)
    if data.kernel is not None:
        dims = ("kernel_row", "kernel_out", "kernel_in", *sources)
        root["kernel"] = (dims, data.kernel.values, {"singular": int(data.kernel.singular)})
        if data.kernel.mu:
            root["kernel"].attrs["mu"] = list(data.kernel.mu)
        root.coords["kernel_row"] = data.kernel.rows
    for name, order in data.file_orders.items():
        root[f"{name}_order"] = (f"{name}_point", order.flat, {"file_shape": list(order.shape)})
    # One dimension name cannot have two lengths.
    f_channel = "channel" if data.train.f.shape[1] == data.train.u.shape[1] else "source_channel"
    groups = {"/": root}
    splits = ("train", data.train, data.train_conditions), ("test", data.test, data.test_conditions)
    leading = ["sample"]
    if memory := data.memory:
        leading.append(memory.dimension)
        along = memory.dimension, memory.values, data.labels.get(memory.dimension, {})
        root.coords[memory.dimension] = along
    for name, pairs, conditions in splits:
        f, u = map(memory.unfolded, pairs) if memory else pairs
        groups[name] = xr.Dataset(
            {
                "f": ((*leading, f_channel, *sources), f, data.labels.get("f", {})),
                "u": ((*leading, "channel", *outputs), u, data.labels.get("u", {})),
            }
        )
        for key, values in conditions._asdict().items():
            if values is not None:
                groups[name][key] = (
                    ("sample", *CONDITION_DIMENSIONS[key][1 - values.ndim :]),
                    values,
                )
    return xr.DataTree.from_dict(groups)


def _add_grid(root: xr.Dataset, grid: Grid, labels: list[dict[str, str]]) -> None:
    names = axis_names("y", grid.dim)
    for name, axis, label in zip(names, grid.axes, labels, strict=True):
        root.coords[name] = (name, axis, label)
    if grid.mask is not None:
        root["mask"] = (names, grid.mask)
    if grid.has_extent:
        _add_extent(root, grid)


def _add_extent(root: xr.Dataset, space: Space) -> None:
    root["domain"] = (("axis", "end"), space.bounds)
    root["periodic"] = ("axis", np.array(space.wraps))


def from_tree(tree: xr.DataTree) -> Dataset:
    version = tree.attrs.get(VERSION_KEY)
    if version is None:
        raise InputError("This is not a gmgn dataset. Convert it with `gmgn import`.")
    DATASET.readable(version, "The dataset")
    require_memory(2 * tree.nbytes, "Loading the dataset", "Use fewer samples or a coarser grid.")
    try:
        return _unpack(tree)
    except KeyError as error:
        raise InputError(f"The dataset lacks {error}. Generate or import it again.") from error


def _unpack(tree: xr.DataTree) -> Dataset:
    def values(path: str) -> Any:
        return np.asarray(tree[path].values)

    def optional(name: str) -> Any:
        return values(name) if name in tree.variables else None

    def conditions(split: str) -> Conditions:
        given = tree[split].data_vars  # type: ignore[union-attr]
        return Conditions(
            **{key: values(f"{split}/{key}") for key in Conditions._fields if key in given}
        )

    scattered = next((name for name in ("points", "sites") if name in tree.variables), None)
    along = tree["train/f"].dims[1]
    memory = Memory(str(along), values(str(along))) if along in DIMENSIONS else None

    def pairs(split: str) -> Pairs:
        both = (values(f"{split}/{name}") for name in "fu")
        return Pairs(*(part.reshape(-1, *part.shape[2:]) if memory else part for part in both))

    dim = tree[scattered].shape[1] if scattered else tree["train/f"].ndim - 2 - bool(memory)
    sources, outputs = axis_names("y", dim), axis_names("x", dim)
    sensors = optional("sensors")
    kernel = optional("kernel")
    if kernel is not None:
        # Version 1 does not say. Beyond 1D all its kernels were.
        singular = bool(tree["kernel"].attrs.get("singular", dim > 1))
        kernel = ExactKernel(
            values("kernel_row"), kernel, singular, tuple(tree["kernel"].attrs.get("mu", ()))
        )
    wraps = optional("periodic")
    periodic = () if wraps is None else tuple(np.flatnonzero(wraps).tolist())
    domain: Grid | Mesh | Sites
    if scattered == "points":
        domain = Mesh.checked(**{name: optional(name) for name in MESH_DIMENSIONS})
    elif scattered:
        domain = Sites(values("sites"), values("domain"), periodic)
    else:
        domain = Grid(list(map(values, sources)), optional("mask"), optional("domain"), periodic)
    if scattered:
        axis_labels = json.loads(tree[scattered].attrs.get("labels", "[]"))
    else:
        axis_labels = [tree[name].attrs for name in sources]
    labels = {name: tree[f"train/{name}"].attrs for name in "fu"}
    labels |= {f"x{k + 1}": label for k, label in enumerate(axis_labels)}
    labels |= {memory.dimension: tree[memory.dimension].attrs} if memory else {}
    is_on_sources = scattered and outputs[0] not in tree.variables
    output_axes = (
        [values(name) for name in outputs] if sensors is None and not is_on_sources else None
    )
    return Dataset(
        train=pairs("train"),
        test=pairs("test"),
        geometry=Geometry.on(domain, output_axes, sensors),
        kernel=kernel,
        labels={key: {str(k): v for k, v in label.items()} for key, label in labels.items()},
        file_orders={
            name: FileOrder(tuple(tree[key].attrs["file_shape"]), values(key))
            for name in "fu"
            if (key := f"{name}_order") in tree.variables
        },
        origin=json.loads(tree.attrs.get("origin", "{}")),
        train_conditions=conditions("train"),
        test_conditions=conditions("test"),
        boundary_points=optional("boundary_points"),
        loads=tree.attrs.get("loads"),
        memory=memory,
    )


def is_zarr(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def check_destination(path: Path, force: bool, marker: str = VERSION_KEY) -> None:
    """`force` replaces only a store that we wrote, whose attributes name `marker`."""
    require_absent(path, force)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    headers = [file for name in (".zattrs", "zarr.json") if (file := path / name).is_file()]
    if not any(marker.encode() in file.read_bytes() for file in headers):
        raise InputError(
            f"{path} is not a zarr store of gmgn's, so --force leaves it. Choose another path."
        )
    for entry in path.iterdir():
        is_zarrs_own = entry.name.startswith(".") or entry in headers or is_zarr(entry)
        if not (is_zarrs_own or (entry / ".zarray").exists()):
            raise InputError(
                f"{entry} is no part of the store, so --force leaves it. Move it away."
            )


def save_dataset(tree: xr.DataTree, path: str | Path, *, force: bool = False) -> None:
    """Write a dataset as a zarr store. With `force`, replace an old one once the new is whole.

    Examples
    --------
    >>> import xarray as xr
    >>> from gmgn_problems import generate, save_dataset
    >>> save_dataset(generate("airy1d"), "airy1d.zarr")
    >>> xr.open_datatree("airy1d.zarr", engine="zarr")["train/u"].shape
    (100, 1, 513)
    """
    path = Path(path)
    check_destination(path, force)
    tree = to_tree(from_tree(tree))
    # Chunks of whole samples, about a megabyte each, suit readers that fetch one at a time.
    encoding = {
        f"/{group}": {
            name: {"chunks": (max(1, 2**17 // int(np.prod(array.shape[1:]))), *array.shape[1:])}
            for name, array in tree[group].data_vars.items()
        }
        for group in ("train", "test")
    }
    with staged(path) as draft, phase(f"writing {path}"):
        # Format 2 has consolidated metadata, without which xarray warns on every opening.
        tree.to_zarr(draft, zarr_format=2, encoding=encoding, write_empty_chunks=True)


def read_store(path: Path) -> Dataset:
    with xr.open_datatree(path, engine="zarr", consolidated=False) as tree:
        if VERSION_KEY in tree.attrs:
            DATASET.readable(tree.attrs[VERSION_KEY], path)  # a newer one may be laid out otherwise
            for node in tree.subtree:
                for name in filter(node.data_vars.__contains__, "fu"):
                    shape = node[name].shape
                    if node[name].dims[1] in DIMENSIONS:
                        shape = shape[0] * shape[1], *shape[2:]
                    require_field_within(f"{node.path}/{name} in {path}", shape)
            _require_every_chunk(path)
        return from_tree(tree)


def _require_every_chunk(path: Path) -> None:
    """zarr fills in for a lost chunk without a word. Ours are all written, so count them."""
    for header in path.rglob(".zarray"):
        layout = json.loads(header.read_text())
        expected = np.prod(np.ceil(np.divide(layout["shape"], layout["chunks"])))
        if sum(1 for _ in header.parent.glob("[0-9]*")) < expected:
            raise InputError(f"{header.parent} has lost chunks. Copy or generate the store again.")
