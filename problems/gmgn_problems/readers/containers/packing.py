"""The CF conventions in HDF5 and zarr: packed integers and fill values, which xarray decodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

CF_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
UNWRITTEN = 9.9692e36  # and more: NetCDF's fill, which data keep when they are converted


def decoded(values: np.ndarray, attributes: Mapping[Any, Any]) -> np.ndarray:
    stored = values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        return values
    used = {key: attributes[key] for key in CF_ATTRIBUTES if key in attributes}
    if values.dtype.kind == "f" and np.isnan(used.get("_FillValue", 0)).all():
        del used["_FillValue"]  # decoding it would only copy the array
    if used:
        dims = [f"axis{k}" for k in range(values.ndim)]
        values = xr.decode_cf(xr.Dataset({"values": (dims, values, used)}))["values"].values
    limits = attributes.get("valid_min", -np.inf), attributes.get("valid_max", UNWRITTEN)
    low, high = np.array(attributes.get("valid_range", limits), dtype=float)
    is_bad = (stored < low) | (stored > high) & np.isfinite(stored)
    return np.where(is_bad, np.nan, values) if is_bad.any() else values
