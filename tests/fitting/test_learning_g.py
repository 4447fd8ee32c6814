"""The default recipe learns G itself, against closed forms."""

import json
from unittest.mock import patch

import numpy as np
import pytest
import torch

from benchmarks.experiments.calibration import experiment
from benchmarks.experiments.other_systems import from_kernel, sine_series, smooth_sources
from benchmarks.suite.measure.descent import first_network
from gmgn_plugin import design, load_model, solution_error, train
from gmgn_plugin.fitting import refine
from gmgn_plugin.fitting.candidate import Parts, build
from gmgn_plugin.fitting.watched_descent import has_stalled
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty.metrics import evaluate
from gmgn_problems import from_arrays, generate
from gmgn_problems.loading import as_dataset
from gmgn_problems.spaces import Grid
from gmgn_problems.store import to_tree
from tests.fitting.tasks import is_right_or_warned_of, task_of, watch_contests
from tests.truth import points, relative


def test_a_smooth_kernel_is_solved_for_with_no_gradient_step(poisson_run):
    metrics, model = json.loads((poisson_run / "metrics.json").read_text()), load_model(poisson_run)
    assert metrics["solution_error"] < 1e-6 and metrics["kernel_error"] < 3e-6
    assert not metrics["warnings"] and not metrics["chosen"]["offset"]
    assert len(json.loads((poisson_run / "history.json").read_text())["loss"]) == 2
    assert (
        evaluate(model, as_dataset(generate("poisson1d", grid=2049, train=1)))["solution_error"]
        < 1e-6
    )
    values, _ = model.freeze().eigenmodes(10)
    np.testing.assert_allclose(1 / values, (np.pi * np.arange(1, 11)) ** 2, rtol=1e-4)
    sines = 2**0.5 * np.sin(np.pi * np.outer([1, 2, 3], np.linspace(0, 1, 65)))
    for modes in model.freeze([65]).singular_modes(3)[1:]:
        assert abs(modes[:, 0] - sines).max() < 0.05


def test_source_modes_do_not_zigzag_under_a_rule_for_the_walls():
    tree = generate("poisson1d", grid=65, train=30, test=2, length_scale=0.12)
    model, _ = train(
        tree, overrides=["model.network.kernel=equation", "model.quadrature=piecewise"]
    )
    frozen = model.freeze()
    assert frozen.corrects_walls
    sines = 2**0.5 * np.sin(np.pi * np.outer([1, 2, 3], np.linspace(0, 1, 65)))
    for modes in frozen.singular_modes(3)[1:]:
        assert abs(modes[:, 0] - sines).max() < 0.02


def test_an_offset_is_not_taken_for_error_when_the_operator_is_compressed():
    x = np.linspace(0, 1, 65)
    f, u = as_dataset(generate("poisson1d", grid=65, train=30, test=0, length_scale=0.12)).train
    model, history = train(f, u + 0.05 * x)
    assert history["chosen"]["offset"] and model.integral.tolerance < 1e-5
    x = np.linspace(0, 1, 1281)
    operator = model.freeze([1281])
    assert len(operator.stored_factors()[0]) > 3
    assert relative(operator(np.ones((1, 1, 1281))).ravel(), x * (1 - x) / 2 + 0.05 * x) < 1e-5


def test_a_logarithm_is_found_and_the_given_steps_are_still_taken():
    tree = generate("log1d", grid=129, train=30, test=5, length_scale=0.06)
    _, history = train(tree, overrides=["training.steps=7"])
    assert history["kernel_error"] < 1e-4 and len(history["loss"]) == 7


def test_cell_centres_give_g_up_to_the_walls_on_any_grid():
    def kernel(x, y):
        return np.cosh(2 * np.minimum(x, y)) * np.cosh(2 - 2 * np.maximum(x, y)) / (2 * np.sinh(2))

    coarse, fine = (
        from_kernel(kernel, Grid([(np.arange(n) + 0.5) / n]), smooth_sources(30, 0.07))
        for n in (40, 160)
    )
    tree = from_arrays(*coarse.train, x=coarse.geometry.sources.axes[0])
    model, _ = train(tree, overrides=["training.steps=10"])
    assert evaluate(model, coarse)["kernel_error"] < 1e-3
    assert relative(model.freeze([160])(fine.train.f), fine.train.u) < 3e-4


def test_a_periodic_line_from_the_command(tmp_path, gmgn):
    def kernel(x, y):
        return np.cosh(6 * (abs(x - y) - 0.5)) / (12 * np.sinh(3))

    def sources(y):
        amplitudes = np.random.default_rng(0).normal(size=(30, 9, 2)) @ [1, 1j]
        return (amplitudes @ np.exp(2j * np.pi * np.arange(9)[:, None] * y)).real

    coarse, fine = (from_kernel(kernel, Grid([np.arange(n) / n]), sources) for n in (32, 128))
    np.savez(tmp_path / "d.npz", f=coarse.train.f, u=coarse.train.u)
    assert (
        gmgn(
            "train",
            tmp_path / "d.npz",
            "--out",
            tmp_path / "run",
            "--periodic",
            "training.steps=10",
        )[0]
        == 0
    )
    model = load_model(tmp_path / "run")
    assert evaluate(model, coarse)["kernel_error"] < 3e-3
    assert relative(model.freeze([128])(fine.train.f), fine.train.u) < 1e-3


@pytest.mark.slow
def test_a_periodic_plane():
    x, k = np.arange(16) / 16, 2 * np.pi * np.fft.fftfreq(16, 1 / 16)
    squares = k[:, None] ** 2 + k**2
    spectrum = np.fft.fft2(np.random.default_rng(0).normal(size=(30, 16, 16))) * (squares < 220)
    f, u = (np.fft.ifft2(part).real for part in (spectrum, spectrum / (squares + 20)))
    _, history = train(from_arrays(f, u, x=[x, x], periodic=True), overrides=["training.steps=150"])
    assert history["chosen"]["kernel"] == "singular" and history["solution_error"] < 1e-2


@pytest.mark.slow
def test_a_kernel_narrower_than_its_sources_comes_from_its_known_shape():
    def kernel(x, y):
        return np.exp(-abs(60 * (x - y) + 20 * (x**2 - y**2))) * np.sqrt((1 + x) * (1 + y))

    data = from_kernel(kernel, Grid([np.linspace(0, 1, 129)]), smooth_sources(30, 0.06))
    settings = ["model.network.kernel=decaying", "training.steps=400", "model.network.width=24"]
    history = train(to_tree(data), overrides=settings)[1]
    assert history["kernel_error"] < 3e-2 and not history["warnings"]


@pytest.mark.slow
def test_a_ripple_that_no_source_shows_is_warned_of():
    def kernel(x, y):  # these sources cannot tell it from the one with that gain on y too
        return (np.minimum(x, y) - x * y) * (1 + 0.5 * np.sin(30 * np.pi * x))

    data = from_kernel(kernel, Grid([np.linspace(0, 1, 129)]), smooth_sources(30, 0.08))
    settings = ["model.network.kernel=decaying", "training.steps=400", "model.network.width=24"]
    history = train(to_tree(data), overrides=settings)[1]
    assert is_right_or_warned_of(history, "ripples along y")
    assert ("sharper" in history["advice"]) == bool(history["warnings"])


def test_a_2d_kernel_carries_to_a_finer_grid(darcy_run):
    metrics = json.loads((darcy_run / "metrics.json").read_text())
    assert (metrics["chosen"]["kernel"], metrics["chosen"]["quadrature"]) == (
        "singular",
        "computed",
    )
    assert metrics["solution_error"] < 1e-2 and metrics["kernel_error"] < 3e-2
    model = load_model(darcy_run)
    assert model.network.rest.in_use or model.tabulated.at_outputs is not None
    finer = evaluate(model, as_dataset(generate("darcy2d", grid=49, train=1, test=10)))
    assert finer["solution_error"] < 1.5 * metrics["solution_error"]


@pytest.mark.slow
def test_few_smooth_sources_fit_u_far_better_than_g_and_the_estimate_knows():
    settings = ["training.steps=150", "model.network.symmetric=false"]
    model, history = train(to_tree(experiment("darcy2d", "few")), overrides=settings)
    assert not model.network.reciprocal
    assert 1 / 3 < history["kernel_uncertainty"] / history["kernel_error"] < 3


@pytest.mark.parametrize(
    ("kernel", "problem"),
    [("singular", "poisson2d"), ("decaying", "poisson1d"), ("equation", "poisson1d")],
)
def test_symmetry_can_be_turned_off_for_a_kernel_without_that_option(kernel, problem):
    task = task_of(generate(problem, grid=9, train=2, test=0), ["model.network.symmetric=false"])
    assert build(task, Parts({"kernel": kernel})).kernel_name == kernel


@pytest.mark.parametrize(("skew", "expected"), [(0, True), (3e-3, False)])
def test_many_samples_show_a_slight_asymmetry(skew, expected):
    f, u = as_dataset(generate("poisson2d", grid=33, train=60, test=0, length_scale=0.4)).train
    task = task_of(from_arrays(f, u * (1 + skew * np.linspace(0, 1, 33)), test=0))
    assert first_network(task).parts.network["reciprocal"] == expected


@pytest.mark.parametrize(
    ("envelope", "expected"),
    [
        (lambda x: 1 + 0 * x, "reflected"),
        (lambda x: (0.3 - abs(x - 0.5)).clip(min=0), "computed"),
        (lambda x: abs(x - 0.5) < 0.3, "cells"),
    ],
)
def test_only_sources_that_vanish_just_at_the_walls_are_reflected(envelope, expected):
    def chosen(f, u):
        return first_network(task_of(from_arrays(f, u, test=0))).parts.quadrature

    (f, u), along = sine_series(20, 6, seed=0), envelope(np.linspace(0, 1, 64))
    assert chosen(f * along, u) == expected
    assert chosen(f + f[..., 20:21], u) == "computed"


@pytest.mark.slow
def test_a_peak_that_a_network_rounds_off_counts_as_error():
    def kernel(x, y):
        return np.exp(-60 * abs(x - y))

    data = from_kernel(kernel, Grid([np.linspace(0, 1, 129)]), smooth_sources(30, 0.03))
    settings = ["model=gl_aug", "model.network.features=[waves,walls]", "model.self_term=false"]
    history = train(to_tree(data), overrides=[*settings, "training.steps=400"])[1]
    assert is_right_or_warned_of(history, "G may be", within=4)


@pytest.mark.slow
def test_a_known_shape_that_fails_its_trial_gives_way(monkeypatch):
    def kernel(x, y):  # it changes sign, which `decaying` cannot
        return np.exp(-25 * abs(x - y)) * np.cos(70 * (x - y))

    data = from_kernel(kernel, Grid([np.linspace(0, 1, 129)]), smooth_sources(50, 0.03))
    contests = watch_contests(monkeypatch)
    history = train(to_tree(data))[1]
    assert "a decaying shape" in contests[0].trials and history["chosen"]["kernel"] == "series"
    assert history["kernel_error"] < min(0.08, 4 * history["kernel_uncertainty"])


@pytest.mark.slow
def test_a_known_shape_that_starts_slowly_still_wins_its_trial(monkeypatch):
    contests = watch_contests(monkeypatch)
    model = design(generate("schrodinger1d", grid=257, train=50, test=2, noise=0.01))
    trained = [t for t in contests[0].trials.values() if not t.candidate.is_solved]
    assert model.kernel_name == "decaying" and len(trained) == 5


def test_a_peak_that_a_self_term_stands_for_counts_as_error():
    def kernel(x, y):
        return 40 * np.exp(-80 * abs(x - y))

    data = from_kernel(kernel, Grid([np.linspace(0, 1, 129)]), smooth_sources(30, 0.1))
    settings = ["model.self_term=true", "model.network.kernel=augnn", "training.steps=100"]
    history = train(to_tree(data), overrides=[*settings, "model.network.width=16"])[1]
    assert is_right_or_warned_of(history, "local term", within=5)


def test_cell_centres_in_a_plane():
    def pairs(size):
        x, k = (np.arange(size) + 0.5) / size, np.pi * np.arange(5)
        cosines, amplitudes = (
            np.cos(k[:, None] * x),
            np.random.default_rng(0).normal(size=(30, 1, 5, 5)),
        )
        return [
            cosines.T @ a @ cosines for a in (amplitudes, amplitudes / (k[:, None] ** 2 + k**2 + 9))
        ]

    x = (np.arange(16) + 0.5) / 16
    model, _ = train(from_arrays(*pairs(16), x=[x, x]), overrides=["training.steps=120"])
    f, u = pairs(32)
    assert (
        np.allclose(model.geometry.bounds, [0, 1]) and relative(model.freeze([32, 32])(f), u) < 1e-2
    )


def test_one_number_for_each_source_gets_no_singularity_unless_it_has_a_place():
    x, f = np.linspace(0, 1, 9), np.random.default_rng(0).normal(size=(100, 9, 9))
    weight = np.outer(1 + x, np.cos(2 * x))
    u = np.trapezoid(np.trapezoid(f * weight, x), x)
    model, _ = train(from_arrays(f, u, x=[x, x]), overrides=["training.steps=200"])
    y = points([x, x])
    assert relative(model.kernel(0 * y + 0.5, y).view(9, 9), weight) < 0.03
    placed = from_arrays(f, u[:, None], y=[x, x], x=np.array([[0.3, 0.4]]))
    assert train(placed, overrides=["training.steps=2"])[1]["chosen"]["kernel"] == "singular"


def test_walls_are_told_apart_through_noise():
    data = as_dataset(generate("mixed2d", grid=17, train=20, test=0, length_scale=0.5, noise=0.02))
    assert Survey.of(data).box_walls == [["zero", "free"], ["zero", "zero"]]


@pytest.mark.slow
def test_a_masks_wall_is_found_within_its_cells():
    data = as_dataset(generate("disk2d", grid=33, train=20, test=0, length_scale=0.5))
    outline = Survey.of(data).boundaries[0]["outline"]
    depth = (1 - np.square(data.geometry.sources.points).sum(1)) / 2
    assert outline["zero"] and abs(np.ravel(outline["depth"]) - depth)[depth > -0.1].max() < 5e-3
    assert train(to_tree(data), overrides=["training.steps=80"])[1]["kernel_error"] < 1e-2


@pytest.mark.slow
def test_a_cube():
    tree = generate("poisson3d", grid=9, train=12, test=3, length_scale=1)
    _, history = train(tree, overrides=["training.steps=60", "model.network.width=16"])
    assert history["chosen"]["kernel"] == "singular" and history["kernel_error"] < 0.12


def test_noisy_data_end_training_early(monkeypatch):
    monkeypatch.setattr("gmgn_plugin.fitting.task.MOST_STEPS", {2: 500})
    tree = generate("poisson2d", grid=13, train=30, test=5, length_scale=0.6, noise=0.1)
    settings = [
        "model.network.kernel=singular",
        "model.quadrature=computed",
        "model.self_term=false",
    ]
    _, history = train(tree, overrides=[*settings, "model.network.width=8", "training.pairs=1400"])
    assert 0 < len(history["loss"]) < 450 and history["solution_error"] < 2e-2
    assert has_stalled([1, 2, 1, 1, 1.1]) and not has_stalled([1, 2, 1, 0.5, 1.1])


@pytest.mark.slow
def test_neither_the_test_split_nor_the_exact_kernel_steers_the_fit(monkeypatch):
    monkeypatch.setattr("gmgn_plugin.fitting.trials.LEAST_STEPS", 1)
    contests = watch_contests(monkeypatch)
    tree = generate("poisson2d", grid=21, train=10, test=4, length_scale=0.6)
    other = tree.copy(deep=True)
    other["test/u"].values[:] = other["kernel"].values[:] = 1
    settings = ["training.steps=30", "model.network.width=8", "training.pairs=2000"]
    with patch.object(refine, "_sums", wraps=refine._sums) as refinings:
        (first, history), (second, again) = (train(t, overrides=settings) for t in (tree, other))
    assert len(contests[0].trials) > 2 and refinings.called
    assert history["kernel_uncertainty"] == again["kernel_uncertainty"]
    assert all(map(torch.equal, first.state_dict().values(), second.state_dict().values()))
    assert history["solution_error"] != pytest.approx(again["solution_error"])


@pytest.mark.slow
def test_rough_sources_get_an_operator_that_is_compressed_more_finely():
    """They feel all of its error, where smooth ones feel a fraction."""
    f, u = sine_series(70, 16, seed=0)
    model, history = train(from_arrays(f, u, test=6), overrides=["training.steps=100"])
    rows = torch.arange(0, 64**2, 13)
    assert model.origin.is_graded and model.integral.tolerance < history["solution_error"]
    model.use_sum(0, 4)
    with torch.no_grad():
        dense = model(torch.tensor(f[-6:]), rows).numpy()
    assert history["solution_error"] < 1.4 * solution_error(
        dense, u[-6:].reshape(6, 1, -1)[..., rows]
    )
