import json
import zipfile

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

from gmgn_problems import InputError, from_arrays, generate, open_dataset, save_dataset
from tests.truth import even, points, sine_pairs

X = np.linspace(0, 1, 41)
F, U = sine_pairs(20, X, modes=8)


def assert_holds(tree, f, u):
    for name, truth in ("f", f), ("u", u):
        found = np.concatenate([tree[split][name].values for split in ("train", "test")])
        np.testing.assert_allclose(
            found, truth if truth.ndim == found.ndim else truth[:, None], atol=1e-12
        )


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def write_zarr(path, arrays, version):
    group = zarr.open_group(path, zarr_format=version)
    for name, array in arrays.items():
        group.create_array(name, data=np.ascontiguousarray(array))


def write_folder(path, arrays):
    path.mkdir()
    for name, array in arrays.items():
        np.save(path / name, array)


WRITERS = {
    "d.npz": lambda path, arrays: np.savez(path, **arrays),
    "v5.mat": scipy.io.savemat,
    "struct.mat": lambda path, arrays: scipy.io.savemat(path, {"data": arrays}),
    "v73.mat": lambda path, arrays: hdf5storage.savemat(
        str(path), arrays, store_python_metadata=False
    ),
    "d.h5": write_hdf5,
    "two.zarr": lambda path, arrays: write_zarr(path, arrays, 2),
    "three.zarr": lambda path, arrays: write_zarr(path, arrays, 3),
    "folder": write_folder,
}


def smooth_fields(rng, samples, channels, axes):
    phases = points(axes).numpy() @ rng.uniform(1, 3, (len(axes), samples * channels))
    values = np.sin(phases + rng.uniform(0, 6, samples * channels))
    return values.T.reshape(samples, channels, *map(len, axes))


@pytest.mark.parametrize("file", WRITERS)
@given(data=st.data())
def test_every_layout_gives_the_same_dataset(file, tmp_path_factory, data):
    dim, ins, outs = (data.draw(st.integers(1, 2)) for _ in range(3))
    last, flat, descending, upper, column, own_grid = (data.draw(st.booleans()) for _ in range(6))
    rng = np.random.default_rng(data.draw(st.integers(0, 99)))
    y = [np.cumsum(rng.uniform(0.5, 1, n)) / n for n in (17, 22)[:dim]]
    x = [np.linspace(0, 1, n) for n in (19, 13)[:dim]] if own_grid else y
    f, u = smooth_fields(rng, 11, ins, y), smooth_fields(rng, 11, outs, x)
    arrays = {}
    for name, letter, field, axes in ("f", "y", f, y), ("u", "x", u, x):
        field = np.flip(field, 2) if descending else field
        field = field.reshape(*field.shape[:2], -1) if flat else field
        field = field[:, 0] if field.shape[1] == 1 else field
        arrays[name] = np.moveaxis(field, 0, -1) if last else field
        for k, axis in enumerate(axes):
            axis = axis[::-1] if descending and k == 0 else axis
            arrays[letter + str(k + 1) * (dim > 1)] = axis[:, None] if column else axis
    path = tmp_path_factory.mktemp("layout") / file
    WRITERS[file](path, {name.upper() if upper else name: a for name, a in arrays.items()})
    tree = open_dataset(path)
    assert_holds(tree, f, u)
    np.testing.assert_array_equal(tree[tree["train/f"].dims[2]], y[0])
    np.testing.assert_array_equal(tree[tree["train/u"].dims[-1]], x[-1])


def opened(tmp_path, options=None, **arrays):
    np.savez(tmp_path / "d.npz", **arrays)
    return open_dataset(tmp_path / "d.npz", **options or {})


@pytest.mark.parametrize("samples", [20, 41])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("coordinates", [{}, {"x": X}])
def test_the_values_tell_samples_from_points(samples, turn, coordinates, tmp_path):
    f, u = sine_pairs(samples, X, modes=8)
    tree = opened(tmp_path, f=turn(f), u=turn(u + 100 * X), **coordinates)
    assert_holds(tree, f, u + 100 * X)
    assert len(tree["test/f"]) == round(samples / 5)


def test_where_both_axes_are_smooth_the_option_is_named(tmp_path):
    f = np.sin(np.add.outer(3 * X, 5 * X))
    with pytest.raises(InputError, match="--sample-axis"):
        opened(tmp_path, f=f, u=f)
    assert_holds(opened(tmp_path, {"sample_axis": "last"}, f=f, u=f), f.T, f.T)


def test_two_dimensional_coordinates_as_people_save_them(tmp_path):
    x, y = axes = [np.linspace(0, 2, 15), np.linspace(0, 1, 9)]
    f = smooth_fields(np.random.default_rng(0), 6, 1, axes)[:, 0]
    turned, flat, shuffle = (
        f.transpose(0, 2, 1),
        f.reshape(6, -1),
        np.random.default_rng(0).permutation(135),
    )
    mesh_x, mesh_y = np.meshgrid(x, y)
    for field, coordinates in [
        (f, {"x": x, "y": y}),
        (turned, {"x": x, "y": y}),
        (turned, {"X": mesh_x, "Y": mesh_y}),
        (turned.reshape(6, -1), {"x": x, "y": y}),
        (flat[:, shuffle], {"x": points(axes).numpy()[shuffle]}),
        (f, {"grid": points(axes).numpy().reshape(15, 9, 2)}),
    ]:
        tree = opened(tmp_path, f=field, u=2 * field, **coordinates)
        assert_holds(tree, f, 2 * f)
        np.testing.assert_array_equal(tree["x1"], x)


def test_flattened_fields_without_coordinates_are_never_taken_for_a_line(tmp_path):
    f, u = (generate("poisson2d", grid=25, train=8, test=0)["train"][k].values[:, 0] for k in "fu")
    assert_holds(opened(tmp_path, f=f.reshape(8, -1), u=u.reshape(8, -1)), f, u)
    oblong = {"f": f[:, :19].reshape(8, -1), "u": u[:, :19].reshape(8, -1)}
    with pytest.raises(InputError, match="--grid-shape 19 25"):
        opened(tmp_path, **oblong)
    assert_holds(opened(tmp_path, {"grid_shape": [19, 25]}, **oblong), f[:, :19], u[:, :19])


def test_sensors_masks_splits_and_integer_dtypes(tmp_path):
    f, u, sensors = (
        np.arange(5 * 72).reshape(5, 8, 9) % 7,
        np.arange(60.0).reshape(5, 12) % 5,
        np.random.default_rng(0).random((12, 2)),
    )
    tree = opened(tmp_path, f=f.astype(np.int16), u=u, x=sensors)
    assert_holds(tree, f, u)
    np.testing.assert_array_equal(tree["sensors"], sensors)
    mask = np.tri(8, 9) > 0
    assert_holds(opened(tmp_path, f=np.where(mask, f, np.nan), u=f, mask=mask), f * mask, f * mask)
    tree = opened(tmp_path, f_train=F[:11], u_train=U[:11], f_test=F[11:], u_test=U[11:])
    assert_holds(tree, F, U)
    assert len(tree["test/f"]) == 9
    assert from_arrays(f, f, y=even([8, 9], 2, 3))["x2"][0] == 2


@pytest.mark.parametrize(
    "write",
    [
        lambda d, path: d.to_netcdf(path, engine="h5netcdf"),
        lambda d, path: d.to_netcdf(path, engine="scipy"),
        lambda d, path: d.to_zarr(path, consolidated=False),
    ],
)
def test_named_axes_units_and_fill_values_are_kept(write, tmp_path):
    u = np.where(np.eye(20, 41) > 0, np.nan, U)
    fields = {
        "Source": (("depth", "shot"), F.T),
        "response": (("shot", "depth"), u, {"units": "K"}),
    }
    dataset = xr.Dataset(fields, {"depth": ("depth", 3 * X, {"units": "m"}), "shot": np.arange(20)})
    dataset["response"].encoding["_FillValue"] = -999.0
    write(dataset, tmp_path / "d")
    tree = open_dataset(tmp_path / "d")
    assert_holds(tree, F, u)
    assert (tree["x"][-1], tree["x"].units, tree["train/u"].units) == (3, "m", "K")


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


CSV_STYLES = {
    "plain": lambda a: lines(a).encode(),
    "excel": lambda a: lines(a, ";").replace(".", ",").replace("\n", ";\r\n").encode("utf-8-sig"),
    "unicode text": lambda a: lines(a, "\t").encode("utf-16"),
    "titled": lambda a: (
        "Messung für 2024\n\n" + lines([[f"p{k}" for k in range(41)], *a]) + ",,\n"
    ).encode("cp1252"),
    "pandas": lambda a: lines([["", *range(41)], *([k, *row] for k, row in enumerate(a))]).encode(),
    "labelled rows": lambda a: lines([f"run {k}", *row] for k, row in enumerate(a)).encode(),
    "remarks": lambda a: lines([*row, "checked"] for row in a).encode(),
    "coordinates on top": lambda a: lines([X, *a]).encode(),
    "sample per column": lambda a: lines(
        [["x", *(f"s{k}" for k in range(20))], *np.c_[X, a.T]]
    ).encode(),
    "savetxt": lambda a: ("# values\n" + lines(a, " ")).encode(),
}


@pytest.mark.parametrize("style", CSV_STYLES)
def test_csv_files_as_they_get_saved(style, tmp_path):
    for name, values in ("f", F), ("u", U):
        (tmp_path / f"{name}.csv").write_bytes(CSV_STYLES[style](values))
    assert_holds(open_dataset(tmp_path / "f.csv", tmp_path / "u.csv"), F, U)
    assert_holds(open_dataset(tmp_path), F, U)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n", "Line 2"),
        ("1,2,3\n4,oops,6\n", "'oops'"),
        ("1.5;2\n1,234.5;3\n", "decimal mark"),
        ("#DIV/0!,2,3\n4,5,6\n", "div/0"),
        ("", "no rows"),
    ],
)
def test_a_bad_table_is_refused(text, message, tmp_path):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        open_dataset(tmp_path / "f.csv", tmp_path / "f.csv")


def with_value(array, value):
    return np.where(np.eye(*array.shape) > 0, value, array)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"f": with_value(F, np.nan)}, "f holds NaN"),
        ({"f": with_value(F, np.inf)}, "infinite"),
        ({"u": with_value(U, np.inf)}, "infinite"),
        ({"u": U * np.nan}, "Every reading"),
        ({"f": F * 0}, "same in every sample"),
        ({"x": X * 1j}, "complex"),
        ({"u": U[:-1]}, "numbers of samples differ"),
        ({"u": U[:-1], "x": X}, "numbers of samples differ"),
        ({"f": F[:0], "u": U[:0]}, "no samples"),
        ({"x": np.r_[X[:-1], X[-2]]}, "repeated"),
        ({"x": X[1:]}, "does not fit"),
        ({"rhs": F}, "--f-name"),
        ({"f": np.array([{}, {}])}, "Object arrays"),
    ],
)
def test_bad_data_exit_2_and_write_nothing(arrays, message, tmp_path, gmgn):
    np.savez(tmp_path / "d.npz", **{"f": F, "u": U} | arrays)
    status, _, errors = gmgn("train", tmp_path / "d.npz", "--out", tmp_path / "run")
    assert status == 2 and message in errors
    assert [path.name for path in tmp_path.iterdir()] == ["d.npz"]


@pytest.mark.parametrize("file", ["d.npz", "v5.mat", "v73.mat", "d.h5"])
def test_truncated_and_foreign_files_are_refused(file, tmp_path):
    WRITERS[file](path := tmp_path / file, {"f": F, "u": U})
    for content in path.read_bytes()[:-4000], b"", b"GIF89a":
        path.write_bytes(content)
        with pytest.raises(InputError, match="Cannot read|not in a format"):
            open_dataset(path)


def test_a_header_that_declares_terabytes_is_refused_unread(tmp_path):
    with (
        h5py.File(tmp_path / "d.h5", "w") as file,
        zipfile.ZipFile(tmp_path / "d.npz", "w") as archive,
    ):
        for name in "fu":
            file.create_dataset(name, (10**6, 10**6), "f8", chunks=(10, 10))
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
                np.lib.format.write_array_header_1_0(member, header)
    for name in ("d.h5", "d.npz"):
        with pytest.raises(InputError, match="bytes, and the limit"):
            open_dataset(tmp_path / name)


def test_stores_that_are_newer_incomplete_or_pickled_are_refused(tmp_path):
    save_dataset(generate("poisson1d", grid=9, train=3, test=1), path := tmp_path / "d.zarr")
    (path / "train/f/0.0.0").unlink()
    with pytest.raises(InputError, match="lost chunks"):
        open_dataset(path)
    zarr.open_group(path).attrs["gmgn_format_version"] = 99
    with pytest.raises(InputError, match="Upgrade"):
        open_dataset(path)
    header = path / "train/u/.zarray"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="pickled"):
        open_dataset(path)


def test_greenlearnings_files(greenlearning):
    for path in greenlearning.glob("*.mat"):
        file = scipy.io.loadmat(path)
        f, u = (file[key].reshape(len(file[key]), 100, -1).transpose(1, 2, 0) for key in "FU")
        assert_holds(open_dataset(path), f, u)


@pytest.mark.parametrize("layout", ["labels", "ids", "titles"])
def test_tables_whose_names_are_in_different_orders_are_paired_by_them(layout, tmp_path):
    fields = sine_pairs(12, np.linspace(0, 1, 40))

    def write(name, values, order):
        rows = [
            [f"{k + 7}" if layout == "ids" else f"case{k}", *map(str, values[k])] for k in order
        ]
        rows = [["id", *(f"p{j}" for j in range(40))]] * (layout == "ids") + rows
        rows = zip(*rows, strict=True) if layout == "titles" else rows
        (tmp_path / name).write_text("\n".join(map(",".join, rows)))
        return tmp_path / name

    f = write("f.csv", fields[0], range(12))
    tree = open_dataset(f, write("u.csv", fields[1], [1, 0, *range(2, 12)]), test=0)
    np.testing.assert_array_equal(tree["train/u"][:, 0], fields[1])


@pytest.mark.parametrize("layout", ["x last", "units row", "points as titles"])
def test_titles_tell_the_coordinates_from_the_samples(layout, tmp_path):
    x = np.linspace(0, 1, 40) ** 2
    fields, runs = sine_pairs(12, x), [f"run{k}" for k in range(12)]
    for name, values in zip("fu", fields, strict=True):
        rows = {
            "x last": [[*runs, "x"], *np.c_[values.T, x]],
            "units row": [["x", *runs], ["m", *["Pa"] * 12], *np.c_[x, values.T]],
            "points as titles": [[f"x = {point}" for point in x], *values],
        }[layout]
        (tmp_path / f"{name}.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    tree = open_dataset(tmp_path, test=0)
    np.testing.assert_array_equal(tree["train/u"][:, 0], fields[1])
    if layout != "points as titles":
        np.testing.assert_array_equal(tree["x"], x)
