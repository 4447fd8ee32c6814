"""HDF5, and the formats inside it: NetCDF-4, and MATLAB's version 7.3."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from gmgn_problems.errors import InputError, left_out
from gmgn_problems.readers.containers import netcdf
from gmgn_problems.readers.containers.packing import decoded
from gmgn_problems.readers.variables import Variable, Variables, label_of


def read(path: Path, from_matlab: bool = False) -> Variables:
    """MATLAB stores each array with its axes in reverse."""

    def fetch(name: str) -> Any:
        with h5py.File(path, "r") as file:
            item = file[name]
            if _is_sparse(item):
                return _sparse_matrix(item)
            values = decoded(item[()], item.attrs)
            return values.T if from_matlab else values

    variables = {}
    with h5py.File(path, "r") as file:
        is_netcdf = "_NCProperties" in file.attrs
        for name, item in _walk(file, "", {file["/"].id}):
            if _is_sparse(item):
                shape = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
                dims = ()
            elif item.external or item.is_virtual:
                raise InputError(f"'{name}' keeps its values in other files. Save a plain copy.")
            else:
                shape = tuple(reversed(item.shape or ())) if from_matlab else item.shape or ()
                dims = _dimension_names(item)
            is_netcdf |= "_Netcdf4Dimid" in item.attrs
            variables[name] = Variable(
                name, shape, partial(fetch, name), dims, label_of(item.attrs)
            )
    return netcdf.read(path) if is_netcdf else variables


def _walk(group: h5py.Group, prefix: str, above: set[Any]) -> Iterator[tuple[str, Any]]:
    """Arrays by every name that they have, soft links included. Other files are not opened."""
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            left_out("'%s%s', which is a link to %s.", prefix, name, link.filename)
            continue
        item = None if name.startswith("#") else group.get(name)
        if isinstance(item, h5py.Dataset) or _is_sparse(item):
            yield prefix + name, item
        elif (
            isinstance(link, h5py.HardLink)
            and isinstance(item, h5py.Group)
            and item.id not in above
        ):
            yield from _walk(item, f"{prefix}{name}/", above | {item.id})


def _dimension_names(dataset: h5py.Dataset) -> Any:
    """From the axes' labels or attached scales, if every axis has one."""
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.rpartition("/")[2],)
    if not {"DIMENSION_LIST", "DIMENSION_LABELS"} & set(dataset.attrs):
        return ()
    names = [axis[0].name.rpartition("/")[2] if len(axis) else axis.label for axis in dataset.dims]
    return tuple(name or f"axis {k}" for k, name in enumerate(names))


def _is_sparse(item: Any) -> bool:
    return isinstance(item, h5py.Group) and "MATLAB_sparse" in item.attrs


def _sparse_matrix(group: h5py.Group) -> sparse.csc_array:
    starts = group["jc"][()].astype(np.int64)
    rows, values = (group[key][()] if key in group else np.zeros(0) for key in ("ir", "data"))
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    matrix = sparse.csc_array((values, rows.astype(np.int64), starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix
