"""A measured matrix, in each form that people keep one."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from gmgn_problems import InputError, from_arrays, open_dataset, save_dataset
from gmgn_problems.loading import as_dataset

RNG = np.random.default_rng(0)
X, Y = np.sort(RNG.random(5)).round(3), np.sort(RNG.random(7)).round(3)
MATRIX = RNG.standard_normal((5, 7)).round(4)
MATRIX[1, 2] = np.nan
IN_A_PLANE = {"matrix": MATRIX, "x": np.c_[X, X**2], "y": np.c_[Y, 1 - Y]}


def entries(tree):
    """{(x, y): value}, whatever their order."""
    data = as_dataset(tree)
    assert data.loads == "points" and not len(data.test.f)
    x, y = data.geometry.outputs.points, data.geometry.sources.points
    return {
        (*x[sensor].round(9), *y[f.argmax()].round(9)): round(u[0, sensor], 9)
        for f, u in zip(*data.train, strict=True)
        for sensor in np.flatnonzero(np.isfinite(u[0]))
    }


ON_A_LINE = entries(from_arrays(matrix=MATRIX, x=X, y=Y))


def test_each_entry_is_the_response_at_x_to_a_unit_load_at_y():
    assert len(ON_A_LINE) == 34 and ON_A_LINE[X[3], Y[5]] == MATRIX[3, 5]


def _long(arrays, titles):
    x, y = (np.reshape(arrays[name], (len(arrays[name]), -1)) for name in "xy")
    rows = [(*x[i], *y[j], arrays["matrix"][i, j]) for i, j in np.ndindex(5, 7)]
    return pd.DataFrame(rows, columns=titles).dropna().sample(frac=1, random_state=0)


def _folder(path, arrays):
    path.mkdir()
    for name, values in arrays.items():
        np.save(path / name, values)


def _workbook(path, arrays):
    with pd.ExcelWriter(path) as book:
        for name, values in arrays.items():
            pd.DataFrame(values).to_excel(book, sheet_name=name, header=False, index=False)


def _labelled(arrays):
    """With the loads first, as its names allow."""
    places = {"x": (("sensor", "axis"), arrays["x"]), "y": (("tap", "axis"), arrays["y"])}
    return xr.Dataset({"matrix": (("tap", "sensor"), arrays["matrix"].T)} | places)


WRITERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.mat": scipy.io.savemat,
    "a.nc": lambda path, arrays: _labelled(arrays).to_netcdf(path),
    "a.zarr": lambda path, arrays: _labelled(arrays).to_zarr(path, zarr_format=2),
    "folder": _folder,
    "sheets.xlsx": _workbook,
    "store.zarr": lambda path, arrays: save_dataset(from_arrays(**arrays), path),
    "matrix.csv": lambda path, arrays: _long(arrays, ["x1", "x2", "y1", "y2", "matrix"]).to_csv(
        path, index=False
    ),
    "long.xlsx": lambda path, arrays: _long(
        arrays, ["Sensor X (m)", "Sensor Y (m)", "tap_x", "tap_y", "Value"]
    ).to_excel(path, index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_same_entries(name, tmp_path):
    WRITERS[name](tmp_path / name, IN_A_PLANE)
    assert entries(open_dataset(tmp_path / name)) == entries(from_arrays(**IN_A_PLANE))


@pytest.mark.parametrize("corner", ["", "x \\ y", "sensor", "Source / sensor"])
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_a_wide_table_has_its_positions_along_its_edges(corner, options, tmp_path):
    table = pd.DataFrame(MATRIX, X, Y)
    table = table.T if corner.startswith("Source") else table
    table.to_csv(tmp_path / "a.csv", index_label=corner, **options)
    assert entries(open_dataset(tmp_path / "a.csv")) == ON_A_LINE


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.permutations(range(5)), st.permutations(range(7)))
def test_the_order_of_the_points_does_not_matter(rows, columns):
    shuffled = from_arrays(matrix=MATRIX[rows][:, columns], x=X[rows], y=Y[columns])
    assert entries(shuffled) == ON_A_LINE


def test_each_channel_of_a_load_is_a_sample_and_an_unmeasured_one_is_none():
    matrix = RNG.standard_normal((5, 7, 2, 3))
    matrix[:, 4] = np.nan
    data = as_dataset(from_arrays(matrix=matrix, x=X, y=Y))
    assert len(data.train.f) == 18 and data.geometry.sources.size == 7
    expected = np.einsum("xyoi,siy->sox", np.nan_to_num(matrix), data.train.f)
    np.testing.assert_array_equal(data.train.u, expected)


def test_the_domain_and_the_period_apply():
    data = as_dataset(from_arrays(matrix=MATRIX, x=X + 2, y=Y, domain=[0, 2], periodic=True))
    assert data.geometry.bounds.tolist() == [[0, 2]] and data.geometry.sources.periodic == (0,)
    np.testing.assert_allclose(data.geometry.outputs.points[:, 0], X)


LATTICE = np.indices([3, 3]).reshape(2, -1)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"matrix": MATRIX.T, "x": X, "y": Y}, "transpose it"),
        ({"matrix": MATRIX, "x": X[1:], "y": Y}, r"shaped \(5, 7\), but 'x' is \(4,\)"),
        ({"matrix": MATRIX, "x": X}, "in y for each column"),
        ({"matrix": MATRIX}, "has no positions"),
        ({"matrix": MATRIX[..., None] * [1, 2], "x": X, "y": Y}, "a third axis could count"),
        ({"matrix": MATRIX[0], "x": X, "y": Y}, r"Give it as \(sensors, sources\)"),
        ({"matrix": MATRIX, "x": np.c_[X, X], "y": Y}, "in one space"),
        ({"matrix": np.eye(9), "x": LATTICE[0], "y": LATTICE[1]}, "two coordinates of points"),
        ({"matrix": MATRIX * np.nan, "x": X, "y": Y}, "Every entry"),
        ({"matrix": MATRIX, "x": X * np.inf, "y": Y}, "not finite"),
        ({"matrix": MATRIX, "x": 1000 * X, "y": Y, "domain": [0, 1]}, "Sensor 0.*outside"),
        ({"matrix": MATRIX, "x": X, "y": Y, "loads": "cells"}, "Leave out --loads"),
        ({"matrix": MATRIX, "u": MATRIX, "x": X, "y": Y}, "stands in for f and u"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(arrays, words):
    with pytest.raises(InputError, match=words):
        from_arrays(**arrays)


def test_an_entry_that_is_given_twice_is_refused(tmp_path):
    table = _long({"matrix": MATRIX, "x": X, "y": Y}, ["sensor", "source", "response"])
    pd.concat([table, table[:1]]).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="several rows for one sensor and one load"):
        open_dataset(tmp_path / "a.csv")


def test_with_loads_given_a_few_readings_all_train():
    f, u = RNG.standard_normal((2, 10, 20))
    counts = [from_arrays(f, u, loads=loads)["train/f"].shape[0] for loads in (None, "cells")]
    assert counts == [8, 10]


def test_points_on_a_surface_are_not_taken_for_a_solid():
    points = RNG.standard_normal((400, 3))
    f = RNG.standard_normal((6, 400))
    assert from_arrays(f, f, points=points)["points"].shape == (400, 3)
    with pytest.raises(InputError, match="surfaces are not supported"):
        from_arrays(f, f, points=points / np.linalg.norm(points, axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("sensor,0.1,0.4,0.7\n0.2,1,2,3\n0.5,4,5,6\nTotal,5,7,9\n", "Line 4 .* not a position"),
        ("sensor,0.1,,0.7\n0.2,1,2,3\n0.5,4,5,6\n", "Line 1 .* lacks a position"),
        ("x,0,1,2,3\n0.2,1,2,3,4\n0.5,4,5,6,7\n0.7,4,5,6,8\n", "holds one array"),
        ("sensor,tap,value\n0.1,0.2,3\n,0.5,4\n0.3,0.2,5\n0.3,0.5,6\n", "not finite"),
    ],
)
def test_a_table_that_only_looks_like_a_matrix_is_refused(text, words, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        open_dataset(tmp_path / "a.csv")
