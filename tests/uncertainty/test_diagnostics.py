"""Experiments that leave G open, or whose data are at fault, and what each must say."""

import json
import warnings

import numpy as np
import pytest
import torch
import xarray as xr

from benchmarks.experiments import error_bar
from benchmarks.experiments.calibration import experiment
from gmgn_plugin import GreenMGNet, UnfamiliarSourceWarning, load_model, train
from gmgn_plugin.survey.coverage import offset_is_determined
from gmgn_plugin.survey.outliers import bad_readings
from gmgn_plugin.survey.reciprocity import is_reciprocal
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty import sum_error
from gmgn_plugin.uncertainty.diagnostics import check_axes, check_fit, check_sources
from gmgn_plugin.uncertainty.residuals import Residuals
from gmgn_plugin.uncertainty.verdict import verdict
from gmgn_problems import InputError, from_arrays, generate
from gmgn_problems.dataset import Pairs
from gmgn_problems.loading import as_dataset
from gmgn_problems.store import to_tree
from tests.truth import kernel_between, points, relative, sine_pairs, with_noise

X = np.linspace(0, 1, 65)
PAIRS = points([np.linspace(0.05, 0.95, 10)] * 2)
POISSON = (PAIRS.min(1).values - PAIRS.prod(1))[:, None, None]
SHORT = ["training.steps=60", "model.network.width=16"]


def kernel_of(model):
    return model.kernel(*PAIRS.split(1, dim=1))


def warnings_of(f, u, overrides=()):
    return " ".join(train(from_arrays(f, u, test=0), overrides=overrides)[1]["warnings"])


def plane(samples=40):
    return as_dataset(generate("poisson2d", grid=17, train=samples, test=0, length_scale=0.4)).train


@pytest.mark.parametrize("problem", ["poisson1d", "poisson2d"])
@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("rich", None),
        ("few", None),
        ("noisy", None),
        ("moved", None),
        ("local", "> 0.5"),
        ("zero_mean", "a constant source"),
        ("symmetric", "lopsided"),
        ("repeated", "only 5 independent"),
    ],
)
def test_what_the_sources_leave_open_is_named(problem, kind, words):
    data = experiment(problem, kind)
    determined = offset_is_determined(data.train.f, data.geometry)
    assert determined == (kind != "moved") or kind == "repeated"
    found = check_sources(Survey.of(data))
    assert words in found[0] if words else not found


def test_one_load_moved_about_gives_g_and_no_false_offset():
    data = experiment("poisson1d", "moved")
    model, history = train(to_tree(data))
    assert history["kernel_error"] < 1e-3 and not model.offset.any()
    assert ["one run with no source" in warning for warning in history["warnings"]] == [True]
    assert not train(to_tree(data), overrides=["training.offset=false"])[1]["warnings"]

    f, u = (np.concatenate([part, 0 * part[:1]])[::-1] for part in data.train)
    u0 = 1e-3 * (1 + data.geometry.sources.axes[0])
    model, history = train(from_arrays(f, u + u0, test=0))
    assert relative(model.offset[0], u0) < 1e-3 and relative(kernel_of(model), POISSON) < 1e-3
    assert not history["notes"]


@pytest.mark.slow
def test_one_load_moved_about_a_plate_predicts_three_at_once():
    f, u = (data := experiment("poisson2d", "moved")).train
    pairs = from_arrays(f[3:], u[3:], test=0)
    model, _ = train(pairs, overrides=["training.steps=150"])
    assert data.geometry.dim == 2 and not model.offset.any()
    with warnings.catch_warnings(action="error"):
        assert (
            relative(model.freeze()(f[:3].sum(0, keepdims=True)), u[:3].sum(0, keepdims=True))
            < 0.02
        )


def test_point_loads_take_plain_weights():
    f, u = 64 * np.eye(65)[1:-1], np.minimum.outer(X[1:-1], X) - np.outer(X[1:-1], X)
    model, history = train(from_arrays(f, u, test=0))
    assert history["chosen"]["quadrature"] == "trapezoid" and not model.offset.any()
    assert relative(kernel_of(model), POISSON) < 1e-4


def test_the_offset_can_be_turned_off():
    f, u = sine_pairs(30, X, modes=12)
    assert not train(f, u + 1e-3, overrides=[*SHORT, "training.offset=false"])[0].offset.any()


@pytest.fixture(scope="module")
def left_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("left") / "run"
    train(to_tree(experiment("airy1d", "local")), out=path)
    return path


def test_the_deviation_and_the_advice_point_to_where_no_source_acted(left_run):
    metrics, model = json.loads((left_run / "metrics.json").read_text()), load_model(left_run)
    left, right = model.kernel_std(torch.tensor([[0.25], [0.8]]), torch.tensor([[0.25], [0.8]]))
    assert right > 10 * left > 0
    assert metrics["advice"] == "put a source near y = 0.8"
    assert metrics["kernel_uncertainty"] > metrics["kernel_error"] / 10
    page = (left_run / "report.html").read_text("utf-8")
    assert (
        page.index("G is estimated")
        < page.index("put a source near y = 0.8")
        < page.index("<table>")
    )


def test_unfamiliar_sources_are_named_and_familiar_ones_pass_at_any_scale(left_run, tmp_path, gmgn):
    model, y = load_model(left_run), np.linspace(0, 1, 129)
    familiar, right = (np.exp(-(((y - centre) / 0.04) ** 2)) for centre in (0.25, 0.8))
    rough = familiar * np.cos(128 * np.pi * y)
    f = np.stack([1e-20 * familiar, right, -1e20 * familiar, rough, 0 * y])[:, None]
    for apply in model, model.freeze():
        with pytest.warns(
            UnfamiliarSourceWarning, match="sample 1: they act.*sample 3: they are far"
        ):
            apply(torch.tensor(f))
        with warnings.catch_warnings(action="error"):
            apply(f[[0, 2, 4]])
    frozen = model.freeze()
    frozen(torch.tensor(f[:1]))
    with warnings.catch_warnings(action="error"):
        frozen(torch.tensor(f))  # the fast path checks nothing
    for samples, warns in (f, True), (f[[0, 2]], False):
        np.save(tmp_path / "f.npy", samples)
        said = gmgn(
            "predict", left_run, tmp_path / "f.npy", "--out", tmp_path / "u.npy", "--force"
        )[2]
        assert ("warning" in said) == warns


def test_a_plane_with_sources_on_one_side_doubts_the_other():
    data = experiment("poisson2d", "local")
    model, history = train(to_tree(data), overrides=SHORT)
    x = torch.tensor([[0.5, 0.5]] * 2)
    near, far = model.kernel_std(x, torch.tensor([[0.25, 0.5], [0.8, 0.5]]))
    assert far > 3 * near > 0 and "(0.8, " in history["advice"]
    with pytest.warns(UnfamiliarSourceWarning, match="sample 1: they act"):
        model.freeze()(np.stack([data.train.f[0], data.train.f[0, :, ::-1]]))


def test_a_model_with_no_estimate_says_so():
    with pytest.raises(InputError, match="no estimate of its error"):
        GreenMGNet([9]).kernel_std(torch.zeros(1, 1), torch.zeros(1, 1))


def test_a_bad_reading_is_named_and_left_out():
    f, u = sine_pairs(30, X, modes=14)
    u[3, 20] = -9999
    model, history = train(f, u)
    assert "sample 3, point 20" in history["warnings"][0] and len(history["warnings"]) == 1
    assert relative(kernel_of(model), POISSON) < 1e-3
    data = experiment("poisson2d", "moved")
    assert not len(bad_readings(data.train, data.geometry))
    data.train.u[7, 0, 4, 5] = 1
    assert bad_readings(data.train, data.geometry).tolist() == [[7, 0, 4 * 25 + 5]]


@pytest.fixture(params=["1d", "2d"])
def pairs(request):
    if request.param == "2d":
        return plane(60)
    return Pairs(*(part[:, None] for part in sine_pairs(60, X, modes=14)))


def test_a_bad_sample_is_named(pairs):
    pairs.u[3] *= -1
    said = warnings_of(*pairs, SHORT)
    assert "sample 3" in said and "linear" not in said and "longer" not in said


@pytest.mark.slow
def test_a_nonlinear_system_is_told_from_smooth_noise(pairs):
    f, u = pairs
    assert "do not look linear" in warnings_of(f, u + 0.05 * u**3 / u.var(), SHORT)
    other = np.tensordot(np.random.default_rng(0).normal(size=(60, 60)) / 60**0.5, u, 1)
    assert "linear" not in warnings_of(f, u + 0.1 * other, SHORT)


def test_noise_is_reported_with_its_level_and_is_no_poor_fit(pairs):
    f, u = pairs
    noise = 0.1 * u.std() * np.random.default_rng(0).normal(size=u.shape)
    _, history = train(f, u + noise, overrides=SHORT)
    assert history["noise_level"] == pytest.approx(0.1, rel=0.25)
    assert "% of the response is noise" in verdict(history)
    assert not history["warnings"]
    assert 0.1 < history["kernel_uncertainty"] / 1e-2 < 5


def test_too_little_training_is_told_from_wrong_pairs():
    f, u = sine_pairs(60, X, modes=14)
    settings = ["recipe=sampled", "training.steps=10"]
    assert "Train for longer" in warnings_of(f, u, settings)
    assert "paired correctly" in warnings_of(f, u[::-1], settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f_unit", "u_unit", "constant"), [(1e30, 1e-30, 0), (1e-30, 1e30, 0), (1, 1, 101325)]
)
def test_units_and_a_large_constant_change_nothing(f_unit, u_unit, constant, tmp_path):
    f, u = sine_pairs(30, X, modes=14)
    _, history = train(f_unit * f, u_unit * u + constant, out=tmp_path / "run")
    model = load_model(tmp_path / "run")
    assert relative(kernel_of(model) * (f_unit / u_unit), POISSON) < 1e-4
    assert 1e-8 < history["response_error"] < 1e-4 and not history["warnings"]
    assert ("net of the offset" in verdict(history)) == history["chosen"]["offset"]
    assert relative(model.freeze()(f_unit * f[:, None])[:, 0] - constant, u_unit * u) < 1e-4


def test_extreme_units_in_2d():
    f, u = plane()
    plain, extreme = (train(f * a, u / a, overrides=SHORT)[1] for a in (1, 1e30))
    assert extreme["solution_error"] == pytest.approx(plain["solution_error"], rel=0.2)


def test_reciprocity_is_seen_through_noise_and_not_invented():
    f, u = sine_pairs(40, X)
    noisy, skewed = as_dataset(generate("airy1d", noise=0.01)), as_dataset(f, u * (1 + 0.01 * X))
    assert is_reciprocal(noisy.train, noisy.geometry)
    assert not is_reciprocal(skewed.train, skewed.geometry)


@pytest.mark.parametrize(
    ("grid", "gap", "warns"), [([17], 4e-4, True), ([17, 17], 4e-4, False), ([17, 17], 2e-3, True)]
)
def test_mlmis_error_raises_a_warning_only_where_it_is_large(grid, gap, warns, monkeypatch):
    monkeypatch.setattr(sum_error, "measure", lambda *_: sum_error.Errors(gap, gap))
    model, nothing_left = GreenMGNet(grid, levels=1), Residuals(0, 0, 0, 1)
    data = as_dataset(generate(f"poisson{len(grid)}d", grid=17, train=4, test=4))
    assert bool(check_fit(model, model.freeze(), Survey.of(data), nothing_left, None)) == warns


def test_only_one_public_file_leaves_g_open(greenlearning):
    datasets = {path.stem: as_dataset(path) for path in greenlearning.glob("*.mat")}
    doubtful = [name for name, data in datasets.items() if check_sources(Survey.of(data, True))]
    assert len(datasets) == 12 and set(doubtful) <= {"biharmonic", "periodic_helmholtz"}


def test_a_weak_block_has_its_own_estimate_and_its_warning():
    x = np.linspace(0, 1, 65)
    f, u = (
        np.stack(parts, 1)
        for parts in zip(*(sine_pairs(60, x, seed=s) for s in (0, 2)), strict=True)
    )
    mixing = np.array([[1, 2e-3], [0.5, 1]])
    model, history = train(from_arrays(f, with_noise(mixing @ u, 0.02), x=x))
    exact = (np.minimum.outer(x, x) - np.outer(x, x))[..., None, None] * mixing
    missed = kernel_between(model, x, x) - exact
    errors = np.linalg.norm(missed, axis=(0, 1)) / np.linalg.norm(exact, axis=(0, 1))
    ratios = history["block_uncertainty"] / errors
    assert (ratios > 1 / 5).all() and (ratios < 5).all()
    assert errors[0, 1] < 0.04 or any("u1 from f2" in warning for warning in history["warnings"])


@pytest.mark.parametrize(("axis", "words"), [("lat", "taken for a plane"), ("time", "not causal")])
def test_an_axis_is_not_taken_for_a_length_in_silence(axis, words, tmp_path):
    values = np.random.default_rng(0).random((6, 5, 7))
    fields = dict.fromkeys("fu", (("sample", axis, "lon"), values))
    coordinates = {axis: np.linspace(-60, 60, 5), "lon": np.linspace(0, 300, 7)}
    xr.Dataset(fields, coordinates).to_netcdf(tmp_path / "a.nc")
    assert words in check_axes(as_dataset(tmp_path / "a.nc"))[0]
    assert not check_axes(as_dataset(values, values))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["beam, 5 smooth loads", "inclusion, 6 smooth loads"])
def test_few_samples_are_warned_of_only_if_those_held_out_find_g_poor(case):
    run = error_bar.run(case)
    assert 1 / 5 < run["kernel_uncertainty"] / run["kernel_error"] < 5
    is_warned_of = any("span only" in text for text in run["warnings"])
    assert is_warned_of == (run["kernel_error"] > 0.05) == case.startswith("inclusion")
