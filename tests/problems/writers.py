"""One dataset, and the many ways in which people save it."""

from dataclasses import dataclass

import h5py
import hdf5storage
import numpy as np
import pandas as pd
import scipy.io
import torch
import xarray as xr

from tests.truth import points


@dataclass
class Saved:
    """f and u are (sample, *grid)."""

    f: np.ndarray
    u: np.ndarray
    axes: list

    @classmethod
    def random(cls, seed=0, shape=(23,), samples=14):
        rng = np.random.default_rng(seed)
        axes = [np.linspace(0, 2 + k, size).round(8) for k, size in enumerate(shape)]

        def field():
            phases = points(axes).numpy() @ rng.uniform(0.4, 1, (len(shape), samples))
            values = np.sin(phases + rng.uniform(0, 6, samples)) * rng.normal(size=samples)
            return values.T.reshape(samples, *shape).round(9)

        return cls(field(), field(), axes)

    def assert_is(self, data, coordinates=True):
        for found, truth in zip(
            zip(data.train, data.test, strict=True), (self.f, self.u), strict=True
        ):
            np.testing.assert_allclose(np.concatenate(found)[:, 0], truth, atol=1e-9)
        for space in (data.geometry.sources, data.geometry.outputs) if coordinates else ():
            for found, truth in zip(space.axes, self.axes, strict=True):
                np.testing.assert_allclose(found, truth, atol=1e-9)

    def labelled(self, dims, f="f", u="u", sample="run"):
        fields = {f: ((sample, *dims), self.f), u: ((sample, *dims), self.u)}
        return xr.Dataset(fields, dict(zip(dims, self.axes, strict=True)))

    def long(self, titles, sample="sample"):
        table = pd.DataFrame(np.tile(points(self.axes), (len(self.f), 1)), columns=titles)
        table.insert(0, sample, np.repeat(np.arange(len(self.f)), self.f[0].size))
        return table.assign(f=self.f.ravel(), u=self.u.ravel())


def hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


UNNAMED_AXES = {
    "d.npz": lambda path, arrays: np.savez(path, **arrays),
    "d.h5": hdf5,
    "v5.mat": scipy.io.savemat,
    "v73.mat": lambda path, arrays: hdf5storage.savemat(
        str(path), arrays, store_python_metadata=False
    ),
    "d.pt": lambda path, arrays: torch.save({k: torch.tensor(a) for k, a in arrays.items()}, path),
}
NAMED_AXES = {
    "four.nc": lambda path, dataset: dataset.to_netcdf(path, engine="h5netcdf"),
    "group.nc": lambda path, dataset: dataset.to_netcdf(path, engine="h5netcdf", group="a/b"),
    "classic.nc": lambda path, dataset: dataset.to_netcdf(path, engine="scipy"),
    "cdf5.nc": lambda path, dataset: dataset.to_netcdf(
        path, format="NETCDF3_64BIT_DATA", engine="netcdf4"
    ),
    "d.zarr": lambda path, dataset: dataset.to_zarr(path, consolidated=False, zarr_format=2),
}


def runs(values):
    return [f"run {k}" for k in range(len(values))]


def by_columns(values, axes):
    table = pd.DataFrame(values.reshape(len(values), -1).T, columns=runs(values))
    for k, coordinate in enumerate(points(axes).numpy().T):
        table.insert(k, f"{'xyz'[k]} (mm)", coordinate)
    return table


# From (values, axes) to a frame, and whether its index is written. All carry their coordinates.
LINE_TABLES = {
    "units in the header": lambda v, a: (pd.DataFrame(v, columns=[f"{x} mm" for x in a[0]]), False),
    "x = in the header": lambda v, a: (pd.DataFrame(v, columns=[f"x={x}" for x in a[0]]), False),
    "labels and coordinates": lambda v, a: (pd.DataFrame(v, runs(v), a[0]), True),
    "index and coordinates": lambda v, a: (pd.DataFrame(v, columns=a[0]), True),
    "index named x": lambda v, a: (pd.DataFrame(v.T, pd.Index(a[0], name="x")), True),
    "index of coordinates": lambda v, a: (pd.DataFrame(v.T, a[0], runs(v)), True),
    "bare coordinates on top": lambda v, a: (pd.DataFrame(v, columns=a[0]), False),
}
GRID_TABLES = {"a column for each sample": lambda v, a: (by_columns(v, a), False)}
DIALECTS = {
    "a.csv": lambda table, path, index: table.to_csv(path, index=index),
    "b.csv": lambda table, path, index: table.rename(
        columns=lambda c: str(c).replace(".", ",")
    ).to_csv(path, index=index, sep=";", decimal=",", encoding="utf-8-sig", lineterminator="\r\n"),
    "c.txt": lambda table, path, index: table.to_csv(
        path, index=index, sep="\t", encoding="utf-16"
    ),
    "d.xlsx": lambda table, path, index: table.to_excel(path, index=index),
}
