"""f and u go together by their labels and units, in training and in predicting."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gmgn_plugin import load_model, train
from gmgn_problems import InputError
from gmgn_problems.loading import as_dataset
from tests.problems.writers import Saved, by_columns, runs
from tests.truth import relative

LINE, PLANE = Saved.random(), Saved.random(shape=(9, 9))
X = LINE.axes[0]
RUNS = runs(LINE.f)


def from_tables(tmp_path, f, u, **options):
    f.to_csv(tmp_path / "f.csv"), u.to_csv(tmp_path / "u.csv")
    return as_dataset(tmp_path / "f.csv", tmp_path / "u.csv", **options)


def from_netcdf(tmp_path, f, u, **options):
    f[["f"]].to_netcdf(tmp_path / "f.nc"), u[["u"]].to_netcdf(tmp_path / "u.nc")
    return as_dataset(tmp_path / "f.nc", tmp_path / "u.nc", **options)


def tables(f_labels, u_labels):
    return pd.DataFrame(LINE.f, f_labels, X), pd.DataFrame(LINE.u, u_labels, X)


def without(*samples):
    return Saved(*(np.delete(values, samples, 0) for values in (LINE.f, LINE.u)), LINE.axes)


@pytest.mark.parametrize("spelling", ["u_run{}", "RUN {:03}", "Response {}", "{}", "T-{}"])
def test_labels_match_however_they_are_spelt(spelling, tmp_path):
    f, u = tables(RUNS, [spelling.format(k) for k in range(14)])
    LINE.assert_is(from_tables(tmp_path, f, u[::-1]))


def test_signs_tell_labels_apart(tmp_path):
    labels = [f"{sign}{name}" for name in "abcdefg" for sign in "+-"]
    f, u = tables(labels, labels)
    LINE.assert_is(from_tables(tmp_path, f, u.iloc[np.arange(14) ^ 1]))


def test_a_run_that_one_side_lacks_is_named_and_left_out(tmp_path, said):
    f, u = tables(RUNS, RUNS)
    without(5).assert_is(from_tables(tmp_path, f, u.drop("run 5")))
    assert "only 'f' has run 5" in said.text


@pytest.mark.parametrize("lacking", [(13, 5), (13, 0)])
def test_as_many_runs_that_are_not_the_same_are_refused_until_the_flag_says_how(lacking, tmp_path):
    f, u = (table.drop(RUNS[k]) for table, k in zip(tables(RUNS, RUNS), lacking, strict=True))
    with pytest.raises(InputError, match=f"'f' has run {lacking[1]}; only 'u' has run 13.*--pair"):
        from_tables(tmp_path, f, u)
    without(*lacking).assert_is(from_tables(tmp_path, f, u, pair_by="labels"))
    by_position = from_tables(tmp_path, f, u, pair_by="position", test=0)
    np.testing.assert_array_equal(by_position.train.u[:, 0], u)


@pytest.mark.parametrize("labels", [range(1, 15), [f"ch{k + 40}" for k in range(14)]])
def test_labels_that_say_nothing_pair_by_position_and_say_so(labels, tmp_path, said):
    LINE.assert_is(from_tables(tmp_path, *tables(range(14), labels)))
    assert "Guess: entries are paired by position" in said.text


def test_a_bare_index_does_not_say_which_sample_is_missing(tmp_path):
    f, u = tables(range(14), range(14))
    with pytest.raises(InputError, match="numbers of samples differ"):
        from_tables(tmp_path, f, u.drop(5).reset_index(drop=True))


def test_repeated_labels_need_one_order(tmp_path):
    f, u = tables(*[["hot", "cold"] * 7] * 2)
    LINE.assert_is(from_tables(tmp_path, f, u))
    with pytest.raises(InputError, match="repeated"):
        from_tables(tmp_path, f, u[::-1])


@pytest.mark.parametrize("sorted_as_text", ["u", "fu"])
def test_points_that_were_sorted_as_text(sorted_as_text, tmp_path):
    pair = (pd.DataFrame(values).add_prefix("p") for values in (LINE.f, LINE.u))
    pair = (
        t.sort_index(axis=1) if k in sorted_as_text else t for k, t in zip("fu", pair, strict=True)
    )
    LINE.assert_is(from_tables(tmp_path, *pair), coordinates=False)


def test_nodes_whose_places_only_fs_table_has(tmp_path):
    nodes = pd.Index(7 + 3 * np.arange(81), name="Node")
    f, u = (by_columns(values, PLANE.axes).set_index(nodes) for values in (PLANE.f, PLANE.u))
    u = u[RUNS].sample(frac=1, random_state=0)
    PLANE.assert_is(from_tables(tmp_path, f, u))
    gaps = np.isnan(from_tables(tmp_path, f, u.drop(nodes[10])).train.u)
    assert np.argwhere(gaps.any((0, 1))).tolist() == [[1, 1]]


@pytest.mark.parametrize("dim", ["sample", "time", "patch"])
@pytest.mark.parametrize("labels", [np.arange(14), RUNS])
def test_a_dimensions_own_coordinate_labels_it_and_mu_follows(dim, labels, tmp_path):
    f = LINE.labelled(["x"], sample=dim).assign_coords({dim: labels})
    u = f.assign_coords(mu=(dim, np.arange(14.0) ** 2)).isel({dim: np.s_[::-1]})
    data = from_netcdf(tmp_path, f, u, test=0)
    LINE.assert_is(data)
    np.testing.assert_array_equal(data.train_conditions.mu[:, 0], np.arange(14) ** 2)


def two_channels():
    parts = LINE.labelled(["x"]), Saved.random(1).labelled(["x"])
    return xr.concat(parts, pd.Index(["east", "north"], name="channel")).transpose("run", ...)


def test_channels_are_matched_by_their_labels(tmp_path):
    both = two_channels()
    data = from_netcdf(tmp_path, both, both.isel(channel=[1, 0]), test=0)
    np.testing.assert_array_equal(data.train.u, both["u"])


@pytest.mark.parametrize("options", [{}, {"sample_axis": "first"}])
def test_a_level_of_one_entry_is_no_axis(options, tmp_path):
    dataset = PLANE.labelled(["lat", "lon"], sample="time").assign_coords(time=np.arange(14.0))
    dataset.expand_dims(level=[850.0], axis=1).to_netcdf(tmp_path / "d.nc")
    PLANE.assert_is(as_dataset(tmp_path / "d.nc", **options))


@pytest.mark.parametrize("is_sorted", [False, True])
@pytest.mark.parametrize(("west", "turn"), [(170, -180), (-10, 0)])
def test_no_meridian_tears_a_region(west, turn, is_sorted, tmp_path):
    lon = np.linspace(west, west + 20, 9)
    dataset = PLANE.labelled(["lat", "lon"]).assign_coords(lon=(lon - turn) % 360 + turn)
    (dataset.sortby("lon") if is_sorted else dataset).to_netcdf(tmp_path / "d.nc")
    Saved(PLANE.f, PLANE.u, [PLANE.axes[0], lon % 720 if west > 0 else lon + 360]).assert_is(
        as_dataset(tmp_path / "d.nc")
    )


def in_units(dataset, **given):
    """Each is (unit, how many of it make the old one)."""
    dataset = dataset.copy(deep=True)
    for name, (unit, factor) in given.items():
        dataset[name] = dataset[name].dims, dataset[name].values * factor, {"units": unit}
    return dataset


def test_us_points_are_converted_to_fs_unit_or_refused(tmp_path):
    f = in_units(LINE.labelled(["x"]), x=("m", 1))
    for u in in_units(f, x=("mm", 1000)), in_units(f, x=("cm", 100)).isel(x=np.s_[::2]):
        data = from_netcdf(tmp_path, f, u)
        np.testing.assert_allclose(
            data.geometry.outputs.axes[0], X[:: 23 // u.sizes["x"] + (len(u.x) < 23)]
        )
    with pytest.raises(InputError, match="'s', which does not convert to the 'm'"):
        from_netcdf(tmp_path, f, in_units(f, x=("s", 1)))


def test_columns_in_several_units_but_not_words_in_brackets(tmp_path):
    f, u = (by_columns(values, LINE.axes).set_index("x (mm)") for values in (LINE.f, LINE.u))
    f.columns = [f"{run} ({'hot' if k % 2 else 'cold'})" for k, run in enumerate(RUNS)]
    u.columns = [f"{run} ({'kPa' if k % 2 else 'Pa'})" for k, run in enumerate(RUNS)]
    data = from_tables(tmp_path, f, u * np.tile([1, 1e-3], 7))
    LINE.assert_is(data)
    assert data.labels["u"]["units"] == "Pa" and "units" not in data.labels["f"]


def test_the_test_file_is_converted_to_the_training_files_units(tmp_path):
    whole = in_units(LINE.labelled(["x"]), x=("m", 1), f=("W m-2", 1), u=("K", 1))
    whole.isel(run=np.s_[:7]).to_netcdf(tmp_path / "train.nc")
    rest = in_units(whole, x=("mm", 1000), f=("kW/m^2", 1e-3), u=("mK", 1000))
    rest.isel(run=np.s_[7:]).transpose("x", "run").to_netcdf(tmp_path / "test.nc")
    LINE.assert_is(as_dataset(tmp_path / "train.nc", tmp_path / "test.nc"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("units")
    in_units(two_channels(), x=("m", 1), f=("N/m", 1)).to_netcdf(folder / "d.nc")
    settings = ["recipe=paper", "training.steps=2", "model.network.width=8"]
    train(folder / "d.nc", overrides=settings, out=folder / "run")
    return folder / "run"


def test_predict_converts_units_and_orders_channels(run, tmp_path, gmgn):
    given = in_units(two_channels(), x=("mm", 1000), f=("N/mm", 1e-3))
    given.isel(channel=[1, 0]).to_netcdf(tmp_path / "d.nc")
    assert gmgn("predict", run, tmp_path / "d.nc", "--out", tmp_path / "u.npy")[0] == 0
    expected = load_model(run)(two_channels()["f"].values)
    assert relative(np.load(tmp_path / "u.npy"), expected) < 1e-5
    status, _, errors = gmgn("evaluate", run, tmp_path / "d.nc")
    assert status == 2 and "'N/mm', but was in 'N/m'" in errors


def test_the_first_millimetres_are_not_taken_for_metres(run, tmp_path, gmgn):
    in_units(two_channels(), x=("mm", 1)).to_netcdf(tmp_path / "d.nc")
    status, _, errors = gmgn("predict", run, tmp_path / "d.nc", "--out", tmp_path / "u.nc")
    assert "converted from mm to m" in errors
    assert status == 2 or xr.load_dataset(tmp_path / "u.nc")["x"].max() == pytest.approx(2e-3)


@pytest.mark.parametrize(
    "labels",
    [
        {"name": ("time", RUNS)},
        {"run_id": ("time", np.arange(14) + 100)},
        {"time": pd.date_range("2026-01-01", periods=14)},
    ],
    ids=["names", "numbers", "dates from each file's own start"],
)
def test_other_variables_that_label_the_samples(labels, tmp_path):
    f = LINE.labelled(["x"], sample="time").assign_coords(labels)
    LINE.assert_is(from_netcdf(tmp_path, f, f.isel(time=np.s_[::-1])))


def test_run_numbers_beside_arrays_whose_axes_have_no_names(tmp_path):
    np.savez(tmp_path / "f.npz", f=LINE.f.T, x=X, run=np.arange(14))
    np.savez(tmp_path / "u.npz", u=LINE.u[::-1].T, x=X, run=np.arange(14)[::-1])
    LINE.assert_is(as_dataset(tmp_path / "f.npz", tmp_path / "u.npz"))


def test_a_short_dimension_beside_time_counts_channels(tmp_path):
    both = two_channels().drop_vars("channel").rename(run="time", channel="comp")
    np.testing.assert_array_equal(from_netcdf(tmp_path, both, both, test=0).train.u, both["u"])


@pytest.mark.parametrize("dim", ["amplitude", "patch"])
def test_t_is_an_axis_where_another_dimension_counts_the_samples(dim, tmp_path):
    dataset = LINE.labelled(["t"], sample=dim).assign_coords(amplitude=np.linspace(1, 2, 14))
    LINE.assert_is(from_netcdf(tmp_path, dataset, dataset))


def test_files_that_may_each_hold_many_samples_are_not_stacked_as_grids(tmp_path):
    for k, (f, u) in enumerate(zip(PLANE.f, PLANE.u, strict=True)):
        np.savez(tmp_path / f"part{k}.npz", f=f, u=u)
    with pytest.raises(InputError, match="one sample or many"):
        as_dataset(tmp_path)
    PLANE.assert_is(as_dataset(tmp_path, grid_shape=[9, 9]), coordinates=False)
