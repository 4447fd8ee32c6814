"""Packed integers and fill values, by the CF conventions, which xarray decodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

CF_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
# What NetCDF leaves where nothing was written. It needs no attribute.
UNWRITTEN = 9.969209968386869e36


def decoded(values: np.ndarray, attributes: Mapping[Any, Any]) -> np.ndarray:
    values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        return values
    used = {key: attributes[key] for key in CF_ATTRIBUTES if key in attributes}
    if values.dtype.kind == "f" and np.isnan(used.get("_FillValue", 0)).all():
        del used["_FillValue"]  # decoding it would only copy the array
    if used:
        dims = [f"axis{k}" for k in range(values.ndim)]
        values = xr.decode_cf(xr.Dataset({"values": (dims, values, used)}))["values"].values
    if values.dtype.kind == "f" and values.itemsize >= 4:
        unwritten = values == values.dtype.type(UNWRITTEN)
        if unwritten.any():
            values = np.where(unwritten, np.nan, values)
    return values
