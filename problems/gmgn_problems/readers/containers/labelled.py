"""NetCDF, and zarr with named dimensions, through xarray."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gmgn_problems.readers.containers.packing import decoded
from gmgn_problems.readers.variables import Variable, Variables, label_of

_AS_STORED = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "create_default_indexes": False,
}


def read(path: Path, engine: str, **options: Any) -> Variables:
    options |= _AS_STORED | {"engine": engine}

    def fetch(group: str, name: str) -> np.ndarray:
        where: dict[str, Any] = {"group": group} if group else {}
        with xr.open_dataset(path, **where, **options) as dataset:
            array = dataset.variables[name]
            attributes = dict(array.attrs)
            is_default = "scale_factor" not in attributes and attributes.get("_FillValue") == 0
            if engine == "zarr" and is_default:  # zarr's own default, which marks nothing missing
                del attributes["_FillValue"]
            return decoded(array.values, attributes)

    if engine in ("scipy", "netcdf4"):  # the classic formats have no groups
        groups = {"": xr.open_dataset(path, **options)}
    else:
        groups = xr.open_groups(path, **options)
    variables = {}
    for group, dataset in groups.items():
        with dataset:
            for name, array in dataset.variables.items():
                key = f"{group}/{name}".strip("/")
                dims = tuple(map(str, array.dims))
                load = partial(fetch, group.strip("/"), str(name))
                variables[key] = Variable(key, array.shape, load, dims, label_of(array.attrs))
    return variables
