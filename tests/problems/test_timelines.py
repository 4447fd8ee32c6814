"""Records and sweeps, as files hold them."""

import numpy as np
import pandas as pd
import pytest
import pyuff
import xarray as xr

from gmgn_problems import InputError, from_arrays, generate, open_dataset, save_dataset
from gmgn_problems.catalog import PROBLEMS
from tests.truth import relative

RNG = np.random.default_rng(0)
T, X = np.arange(12) / 4, np.linspace(0, 1, 7)
F, U = RNG.standard_normal((2, 3, len(T), len(X)))
LINES = np.arange(9) * 2.5
MATRIX = RNG.standard_normal((len(LINES), 2, 3, 2)) @ [1, 1j]
NODES = {1: (0, 0, 2), 2: (1, 0, 2), 7: (0, 1, 2), 9: (0.5, 0.25, 2)}


def assert_holds_the_records(tree, records=slice(None)):
    assert tree["train/u"].dims[:2] == ("sample", "t")
    assert tree["t"].values == pytest.approx(T)
    assert tree["train/f"].values[:, :, 0] == pytest.approx(F[records])
    assert tree["train/u"].values[:, :, 0] == pytest.approx(U[records])


def as_a_table():
    index = pd.MultiIndex.from_product([range(3), T, X], names=["run", "time", "x"])
    return pd.DataFrame({"f": F.ravel(), "u": U.ravel()}, index).reset_index()


def test_records_in_any_container(tmp_path):
    np.savez(tmp_path / "a.npz", f=F, u=U, x=X, time=T)
    dims = "record", "time", "x"
    labelled = xr.Dataset({"f": (dims, F), "u": (dims, U)}, {"time": T, "x": X})
    labelled.transpose("x", "record", "time").to_netcdf(tmp_path / "a.nc")
    as_a_table().to_csv(tmp_path / "a.csv", index=False)
    for name in "a.npz", "a.nc", "a.csv":
        assert_holds_the_records(open_dataset(tmp_path / name, time="time", test=0))
    save_dataset(from_arrays(F, U, x=X, t=T, test=0), tmp_path / "a.zarr")
    assert_holds_the_records(open_dataset(tmp_path / "a.zarr"))


def test_one_record_needs_no_axis_for_records():
    assert_holds_the_records(from_arrays(F[0], U[0], x=X, t=T), slice(1))


def test_whole_records_are_kept_apart():
    assert from_arrays(F, U, x=X, t=T, test=1)["test/u"].values[0, :, 0] == pytest.approx(U[2])


@pytest.mark.parametrize(
    ("t", "cause"),
    [
        (np.r_[T[:5], T[4:-1]], "is repeated"),
        (np.r_[T[:5], T[:7]], "goes back"),
        (T[:-1], "11 times"),
        (np.outer([1, 1, 2], T), "records differ"),
    ],
)
def test_bad_times_are_refused(t, cause):
    with pytest.raises(InputError, match=cause):
        from_arrays(F, U, x=X, t=t)


def test_a_tables_missing_time_is_refused(tmp_path):
    table = as_a_table()
    table.loc[0, "time"] = np.nan
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="time"):
        open_dataset(tmp_path / "a.csv", time="time")


def test_time_without_the_flag_gets_a_notice(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", f=F[0], u=U[0], x=X, t=T)
    assert "t" not in open_dataset(tmp_path / "a.npz")["train/u"].dims
    assert "pass --time t" in caplog.text


def write_universal(path, binary=0, kind=8, nodes=NODES, sign=1):
    file = pyuff.UFF(str(path))
    x, y, z = np.transpose(list(nodes.values()))
    zeros = [0] * len(nodes)
    geometry = {"node_nums": list(nodes), "def_cs": zeros, "disp_cs": zeros, "color": zeros}
    file.write_sets({"type": 15, "x": x, "y": y, "z": z, **geometry}, "overwrite")
    for i, j in np.ndindex(2, 3):
        ends = {"rsp_node": (1, 9)[i], "rsp_dir": 3 * sign, "ref_node": (2, 7, 9)[j], "ref_dir": 3}
        function = {"type": 58, "binary": binary, "func_type": 4, "abscissa_spacing": 1}
        kinds = {"ordinate_spec_data_type": kind, "orddenom_spec_data_type": 13}
        names = {"rsp_ent_name": "a", "ref_ent_name": "a", "abscissa_spec_data_type": 18}
        values = {"x": LINES, "data": sign * MATRIX[:, i, j]}
        file.write_sets(function | ends | kinds | names | values, "add")
    return path


@pytest.mark.parametrize(("binary", "kind", "power"), [(0, 8, 0), (1, 11, 1), (0, 12, 2)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_universal_file_gives_receptances_on_its_plane(tmp_path, binary, kind, power, sign):
    tree = open_dataset(write_universal(tmp_path / "a.uff", binary, kind, sign=sign))
    kept = slice(bool(power), None)
    assert tree["frequency"].values == pytest.approx(LINES[kept])
    assert tree["sensors"].values.tolist() == [[0, 0], [0.5, 0.25]]
    expected = MATRIX[kept] / (2j * np.pi * LINES[kept, None, None]) ** power
    assert tree["train/u"].values[:, :, 0] == pytest.approx(expected.transpose(2, 0, 1))


def test_a_universal_file_that_leaves_something_open_is_refused(tmp_path):
    with pytest.raises(InputError, match="--response"):
        open_dataset(write_universal(tmp_path / "a.uff", kind=0))
    assert open_dataset(tmp_path / "a.uff", response="mobility").sizes["frequency"] == 8
    with pytest.raises(InputError, match=r"no position for node\(s\) 7, 9"):
        open_dataset(write_universal(tmp_path / "b.unv", nodes={1: NODES[1], 2: NODES[2]}))
    whole = write_universal(tmp_path / "c.uff").read_bytes()
    (tmp_path / "c.uff").write_bytes(whole[:-150])
    with pytest.raises(InputError, match="cut short"):
        open_dataset(tmp_path / "c.uff")


@pytest.mark.parametrize("problem", ["heat1d", "heat2d"])
def test_heated_records_obey_their_equation(problem):
    heated = PROBLEMS[problem]
    tree = generate(problem, grid=65, train=1, test=0, length_scale=0.5)
    inner = (slice(None), *[slice(1, -1)] * heated.dim)
    f, u = (tree[f"train/{name}"].values[0, :, 0][inner].reshape(200, -1) for name in "fu")
    axes = [np.linspace(0, 1, 65)] * heated.dim
    capacity = heated.capacity([axis[1:-1] for axis in axes]).ravel()
    left = capacity * np.gradient(u, heated.step, axis=0) + u @ heated.steady.matrix(axes)
    assert abs(u[0]).max() < 1e-12
    assert relative(left[10:-1], f[10:-1]) < 0.02


def test_the_strings_sweep_obeys_its_equation_between_resonances():
    tree = generate("string1d", grid=257, train=2, test=0)
    line = tree["frequency"].values[50]
    f, u = (tree[f"train/{name}"].values[:, 50, 0].real for name in "fu")
    left = -np.diff(u, 2) * 256**2 - (np.pi * line / 10) ** 2 * u[:, 1:-1]
    assert relative(left, f[:, 1:-1]) < 0.01
