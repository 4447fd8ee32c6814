import gzip
import os
import pickle
import re
import struct
import tracemalloc

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import torch
import zarr
from scipy import sparse

from gmgn_problems import InputError, from_arrays, generate, save_dataset
from gmgn_problems.loading import as_dataset
from gmgn_problems.readers.variables import Variable
from tests.problems.writers import NAMED_AXES, UNNAMED_AXES, Saved, hdf5
from tests.truth import points

LINE, PLANE = Saved.random(), Saved.random(shape=(9, 9))
ARRAYS = {"f": LINE.f, "u": LINE.u, "x": LINE.axes[0]}


def from_npz(tmp_path, options=None, **arrays):
    np.savez(tmp_path / "d.npz", **arrays)
    return as_dataset(tmp_path / "d.npz", **options or {})


def test_a_coordinate_is_found_by_its_length_and_order_and_the_rest_is_listed(tmp_path, said):
    extras = {"seeds": np.arange(14.0) ** 2, "gains": np.cos(np.arange(23)), "node": np.arange(23)}
    LINE.assert_is(from_npz(tmp_path, f=LINE.f, u=LINE.u, arc=LINE.axes[0], **extras))
    assert "Guess: the coordinates are arc. --x-name" in said.text
    assert "Not used: 'seeds' (14,), 'gains' (23,), 'node' (23,)" in said.text
    with pytest.raises(InputError, match="'arc' and 'chord' could each be"):
        from_npz(tmp_path, f=LINE.f, u=LINE.u, arc=LINE.axes[0], chord=2 * LINE.axes[0])


def test_soft_links_and_dimension_scales(tmp_path):
    hdf5(
        tmp_path / "d.h5",
        {"f": LINE.f, "u": LINE.u, "m/c": LINE.axes[0], "x": h5py.SoftLink("/m/c")},
    )
    LINE.assert_is(as_dataset(tmp_path / "d.h5"))
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.update(f=PLANE.f, u=PLANE.u.transpose(0, 2, 1), a=PLANE.axes[0], b=PLANE.axes[1])
        for field, scales in ("f", "ab"), ("u", "ba"):
            file[field].dims[0].label = "run"
            for axis, name in enumerate(scales, 1):
                file[field].dims[axis].attach_scale(file[name])
    PLANE.assert_is(as_dataset(tmp_path / "d.h5"))


def test_a_mask_is_matched_by_the_names_of_its_dimensions(tmp_path):
    inside = np.add.outer(np.arange(9) > 2, np.zeros(9, bool))
    dataset = PLANE.labelled(["x", "y"]).assign(mask=(("y", "x"), inside.T * 1))
    dataset.to_netcdf(tmp_path / "d.nc", engine="h5netcdf")
    np.testing.assert_array_equal(as_dataset(tmp_path / "d.nc").geometry.sources.mask, inside)


def test_land_is_told_from_sea(tmp_path, said):
    land = np.tri(9, k=-4) > 0
    f, u = (np.where(land, np.nan, values) for values in (PLANE.f, PLANE.u))
    for mask, words in ({"mask": land}, "marks the outside"), ({}, "always NaN"):
        data = from_npz(tmp_path, f=f, u=u, **mask)
        np.testing.assert_array_equal(data.geometry.sources.mask, ~land)
        assert words in said.text
    from_npz(tmp_path, f=PLANE.f, u=PLANE.u, mask=land)
    assert "Guess: the mask is non-zero inside" in said.text


def test_guesses_from_shapes_are_marked_with_their_options(tmp_path, said):
    PLANE.assert_is(from_npz(tmp_path, f=PLANE.f, u=PLANE.u, x=PLANE.axes[0], y=PLANE.axes[1]))
    assert "--x-name y x settles" in said.text
    from_npz(tmp_path, f=PLANE.f[..., :6], u=PLANE.u[..., :6], x=PLANE.axes[0])
    assert "Guess: an axis of 6 counts channels. --channel-axis" in said.text


def test_points_that_fill_a_grid_only_up_to_rounding(tmp_path):
    nodes = points(PLANE.axes).numpy() + 1e-12 * np.random.default_rng(0).random((81, 2))
    PLANE.assert_is(
        from_npz(tmp_path, f=PLANE.f.reshape(14, -1), u=PLANE.u.reshape(14, -1), nodes=nodes)
    )


def test_a_few_samples_of_a_system_in_3d(tmp_path):
    f = Saved.random(shape=(7, 7, 7), samples=6).f.reshape(3, 2, 7, 7, 7)
    np.testing.assert_array_equal(from_npz(tmp_path, {"test": 0}, f=f, u=f).train.f, f)


def test_one_number_for_each_source(tmp_path):
    data = from_npz(tmp_path, {"test": 0}, f=PLANE.f, u=PLANE.u[:, 0, 0])
    np.testing.assert_array_equal(data.train.u, PLANE.u[:, :1, :1])
    assert data.geometry.sensors.tolist() == [[0.5, 0.5]]


@pytest.mark.parametrize("order", [1, -1])
def test_a_training_file_with_a_test_file(order, tmp_path):
    np.savez(tmp_path / "train.npz", a=LINE.f[:9], b=LINE.u[:9], x=LINE.axes[0])
    np.savez(tmp_path / "test.npz", a=LINE.f[9:], b=LINE.u[9:], x=LINE.axes[0])
    data = as_dataset(
        *[tmp_path / "train.npz", tmp_path / "test.npz"][::order], f_name="a", u_name="b"
    )
    LINE.assert_is(data)
    assert len(data.train.f) == 9


@pytest.mark.parametrize("name", ["{k}/{role}", "data/case_{k}/{role}", "{role}_{k}"])
def test_a_group_for_each_sample_in_the_order_of_their_numbers(name, tmp_path, said):
    arrays = {name.format(k=k, role=r): ARRAYS[r][k] for k in range(14) for r in "fu"}
    hdf5(tmp_path / "d.h5", arrays | {"x": LINE.axes[0]})
    LINE.assert_is(as_dataset(tmp_path / "d.h5"))
    del arrays[name.format(k=3, role="u")]
    hdf5(tmp_path / "d.h5", arrays)
    rest = Saved(*(np.delete(values, 3, 0) for values in (LINE.f, LINE.u)), LINE.axes)
    rest.assert_is(as_dataset(tmp_path / "d.h5"), coordinates=False)
    assert re.search("has no partner: only '.*f' has .*3", said.text)


def test_packing_and_fill_values(tmp_path):
    def missing(path):
        data = as_dataset(path, test=0)
        assert np.nanmax(abs(data.train.u[:, 0] - u)) < 1e-3
        return np.argwhere(np.isnan(data.train.u[:, 0])).tolist()

    u, hole = LINE.u * (np.arange(23) > 0), np.eye(14, 23, k=22) > 0
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file.update(
            f=LINE.f, u=np.where(hole, -99, np.round((u - 1) * 1e3)).astype("i2") - 20_000 * hole
        )
        file["u"].attrs.update(scale_factor=1e-3, add_offset=1.0, _FillValue=-20_099)
    assert missing(tmp_path / "d.h5") == [[0, 22]]
    unwritten = Saved(LINE.f, np.where(hole, 9.969209968386869e36, u), LINE.axes).labelled(["x"])
    unwritten.to_netcdf(tmp_path / "d.nc", engine="h5netcdf")
    assert missing(tmp_path / "d.nc") == [[0, 22]]
    group = zarr.open_group(tmp_path / "d.zarr", zarr_format=2)
    for name, values in ("f", LINE.f), ("u", u):
        group.create_array(name, data=values).attrs["_ARRAY_DIMENSIONS"] = ["run", "x"]
    assert missing(tmp_path / "d.zarr") == []


@pytest.mark.parametrize(
    "write",
    [
        lambda path: scipy.io.savemat(path, ARRAYS, format="4"),
        lambda path: scipy.io.savemat(path, ARRAYS | {"f": sparse.csc_matrix(LINE.f)}),
        lambda path: scipy.io.savemat(path, ARRAYS | {"u": LINE.u + 1e-17j}),
        lambda path: scipy.io.savemat(path, {"a": {"b": ARRAYS}, "note": "hello"}),
    ],
    ids=["version 4", "sparse", "rounding", "nested"],
)
def test_matlab_files(write, tmp_path):
    write(tmp_path / "d.mat")
    LINE.assert_is(as_dataset(tmp_path / "d.mat"))


def test_a_matlab_object_beside_the_arrays(tmp_path):
    def tagged(kind, body):
        return struct.pack("<2I", kind, len(body)) + body.ljust(-(-len(body) // 8) * 8, b"\0")

    def flags(matlab_class):
        return tagged(6, struct.pack("<2I", matlab_class, 0))

    reference = (
        flags(13) + tagged(5, struct.pack("<2i", 1, 1)) + tagged(1, b"") + tagged(6, bytes(4))
    )
    names = tagged(1, b"when") + tagged(1, b"MCOS") + tagged(1, b"datetime")
    scipy.io.savemat(file := tmp_path / "d.mat", ARRAYS)
    file.write_bytes(file.read_bytes() + tagged(14, flags(17) + names + tagged(14, reference)))
    LINE.assert_is(as_dataset(file))


def test_sparse_sources_from_scipy(tmp_path):
    sparse.save_npz(tmp_path / "f.npz", sparse.csr_array(LINE.f))
    np.save(tmp_path / "u.npy", LINE.u)
    LINE.assert_is(as_dataset(tmp_path / "f.npz", tmp_path / "u.npy"), coordinates=False)
    LINE.assert_is(as_dataset(from_arrays(sparse.csr_array(LINE.f), LINE.u, x=LINE.axes[0])))


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_torchs_views_are_read_and_its_pickles_are_not_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    both = torch.tensor(np.stack([LINE.f, LINE.u], -1))
    torch.save({"data": {"f": both[..., 0], "u": both[..., 1]}, "epoch": 3}, "d.pt")
    LINE.assert_is(as_dataset(tmp_path / "d.pt"), coordinates=False)
    torch.save({"f": both, "u": Trap()}, "d.pt")
    with pytest.raises(InputError, match="more than plain tensors"):
        as_dataset(tmp_path / "d.pt")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("d.npz", lambda p: np.savez(p, X=np.array([LINE.f, 1], object), y=LINE.u), "pickled"),
        ("d.pkl", lambda p: p.write_bytes(pickle.dumps(ARRAYS)), "numpy.savez"),
        ("d.mat", lambda p: p.write_text("# Created by Octave 9\n# name: f\n"), "save -v7"),
        ("d.csv", lambda p: p.write_bytes(gzip.compress(b"1,2")), "Unpack"),
        ("d.h5", lambda p: p.write_text("version https://git-lfs.github.com/spec/v1"), "lfs pull"),
        ("d.dat", lambda p: np.savetxt(p, np.c_[LINE.f.ravel(), LINE.u.ravel()]), "sample, x, f"),
        ("d.csv", lambda p: LINE.long(["x"]).replace(1.0, np.nan).to_csv(p), "coordinate"),
    ],
)
def test_a_refusal_names_the_true_cause(name, write, cause, tmp_path):
    write(tmp_path / name)
    with pytest.raises(InputError, match=cause) as refusal:
        as_dataset(tmp_path / name)
    assert "damaged" not in str(refusal.value)


def test_running_out_of_memory_is_not_called_damage():
    with pytest.raises(InputError, match="too little memory"):
        Variable("f", (2,), lambda: np.empty(2**60, "u1")).load()


def test_force_replaces_no_store_but_our_own(tmp_path):
    LINE.labelled(["x"]).to_zarr(tmp_path / "theirs.zarr", zarr_format=2)
    tree = generate("poisson1d", grid=9, train=2, test=0)
    save_dataset(tree, tmp_path / "ours.zarr")
    save_dataset(tree, tmp_path / "ours.zarr", force=True)
    (tmp_path / "ours.zarr/notes.txt").write_text("mine")
    for name in "theirs.zarr", "ours.zarr":
        with pytest.raises(InputError, match="--force leaves it"):
            save_dataset(tree, tmp_path / name, force=True)
    LINE.assert_is(as_dataset(tmp_path / "theirs.zarr"))


@pytest.mark.parametrize("has_split", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_reading_takes_under_three_times_the_file(dtype, has_split, tmp_path):
    big = Saved.random(shape=(70, 60), samples=1500)
    f, u = big.f.astype(dtype), big.u.astype(dtype)
    split = {"f_train": f[:1200], "u_train": u[:1200], "f_test": f[1200:], "u_test": u[1200:]}
    np.savez(tmp_path / "d.npz", **(split if has_split else {"f": f, "u": u}))
    tracemalloc.start()
    data = as_dataset(tmp_path / "d.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 1 < peak / (tmp_path / "d.npz").stat().st_size < 3
    assert data.test.u.dtype == np.float64 and np.array_equal(data.test.u.ravel(), u[1200:].ravel())


@pytest.mark.parametrize("name", ["d.nc", "d.zarr"])
@pytest.mark.parametrize("limits", [{"valid_range": [-10.0, 10.0]}, {"valid_min": -10.0}])
def test_a_reading_outside_its_valid_range_is_missing(limits, name, tmp_path):
    dataset = LINE.labelled(["x"]).copy(deep=True)
    dataset["u"][3, 7] = -999
    dataset["u"].attrs = limits
    NAMED_AXES["four.nc" if name == "d.nc" else name](tmp_path / name, dataset)
    assert np.argwhere(np.isnan(as_dataset(tmp_path / name).train.u)).tolist() == [[3, 0, 7]]


def test_a_packed_reading_that_was_never_written_is_missing_but_a_full_byte_is_not(tmp_path):
    with netCDF4.Dataset(tmp_path / "d.nc", "w") as file:
        dims = [file.createDimension(*dim) for dim in (("run", 14), ("x", 23))]
        file.createVariable("f", "u1", dims)[:] = 255 * np.eye(14, 23)
        packed = file.createVariable("u", "i2", dims)
        packed.scale_factor = 1e-3
        packed[:3], packed[3, :22], packed[4:] = LINE.u[:3], LINE.u[3, :22], LINE.u[4:]
    data = as_dataset(tmp_path / "d.nc", test=0)
    assert np.argwhere(~(abs(data.train.u[:, 0] - LINE.u) < 1e-3)).tolist() == [[3, 22]]
    assert np.isnan(data.train.u[3, 0, 22]) and data.train.f.max() == 255


@pytest.mark.parametrize("samples", [2, 14])
def test_classic_netcdf_of_any_size_is_read_unless_it_was_cut(samples, tmp_path):
    saved = Saved.random(samples=samples)
    saved.labelled(["x"]).to_netcdf(file := tmp_path / "d.nc", engine="scipy")
    saved.assert_is(as_dataset(file))
    file.write_bytes(file.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        as_dataset(file)


@pytest.mark.parametrize(
    ("as_tensor", "factor"),
    [
        (lambda u: (u * (1 + 1j)).conj(), 1 - 1j),
        (lambda u: (u * 1j).conj().imag, -1),
        (lambda u: u.to_sparse(), 1),
        (lambda u: torch.nn.Parameter(u), 1),
    ],
    ids=["conjugate", "negative", "sparse", "parameter"],
)
def test_a_tensor_has_the_values_that_torch_gives_it(as_tensor, factor, tmp_path):
    torch.save({"f": torch.tensor(LINE.f), "u": as_tensor(torch.tensor(LINE.u))}, tmp_path / "d.pt")
    Saved(LINE.f, factor * LINE.u, []).assert_is(as_dataset(tmp_path / "d.pt"), coordinates=False)


def test_matlabs_cells_of_structs_are_notes_or_samples(tmp_path, said):
    notes = np.array([{"gain": 2.0, "unit": "V"}, {"rate": 1000.0}])
    runs = np.array([{"f": f, "u": u} for f, u in zip(LINE.f, LINE.u, strict=True)])
    for arrays in ARRAYS, {"runs": runs, "x": LINE.axes[0]}:
        scipy.io.savemat(tmp_path / "d.mat", arrays | {"notes": notes})
        LINE.assert_is(as_dataset(tmp_path / "d.mat"))
    assert "Not used: 'notes/0/gain'" in said.text


def test_readings_outside_the_domain_are_not_dropped_in_silence(tmp_path, said):
    from_npz(tmp_path, f=np.where(np.tri(9, k=-6), np.nan, PLANE.f), u=PLANE.u)
    assert "Not used: u at 6 point(s) outside the domain" in said.text


def test_a_guess_reaches_a_program_that_sets_up_no_logging(tmp_path, caplog):
    from_npz(tmp_path, f=LINE.f, u=LINE.u, arc=LINE.axes[0], gain=np.ones(3))
    loud = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert any("Guess: the coordinates" in text for text in loud) and "'gain'" in loud[-1]


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv", "npy", "folder"])
def test_a_folder_with_a_file_for_each_sample(suffix, tmp_path, said):
    x = LINE.axes[0]
    for k, (f, u) in enumerate(zip(LINE.f, LINE.u, strict=True)):
        path = tmp_path / f"case{k}.{suffix}"
        if suffix == "npy":
            (
                np.save(tmp_path / f"f_{k}", f),
                np.save(tmp_path / f"u_{k}", u),
                np.save(tmp_path / "x", x),
            )
        elif suffix == "folder":
            path.mkdir()
            for name, values in ("f", f), ("u", u):
                np.savetxt(path / f"{name}.csv", np.c_[x, values], "%.9f", ",", header="x,value")
        elif suffix == "csv":
            np.savetxt(path, np.c_[x, f, u], "%.9f", ",", header="x,f,u")
        else:
            UNNAMED_AXES["d.npz" if suffix == "npz" else "v5.mat"](path, {"x": x, "f": f, "u": u})
    (tmp_path / "README.txt").write_text("Measured in May")
    LINE.assert_is(as_dataset(tmp_path))
    assert "README.txt" in said.text
