"""Short runs of the real recipe, against closed forms."""

import json

import numpy as np
import pytest
import torch

from gmgn_plugin import load_model, train
from gmgn_plugin.evaluation.metrics import evaluate
from gmgn_plugin.training import held_out
from gmgn_problems import from_arrays, generate
from gmgn_problems.loading import as_dataset
from tests.truth import points, relative, sine_pairs

X = np.linspace(0, 1, 97)
SHORT = ["training.steps=400", "training.pairs=4096"]
PAIRS = points([np.linspace(0.05, 0.95, 10)] * 2)
POISSON = PAIRS.min(1).values - PAIRS.prod(1)


def learned_kernel(model, low=0, length=1):
    return model.kernel(*(low + length * PAIRS).split(1, dim=1))


def test_the_default_recipe_beats_the_paper_and_carries_to_a_finer_grid(poisson_run):
    metrics, model = json.loads((poisson_run / "metrics.json").read_text()), load_model(poisson_run)
    assert metrics["solution_error"] < 4.6e-4 and metrics["kernel_error"] < 7.8e-4
    assert not metrics["warnings"] and not metrics["chosen"]["offset"]
    finer = evaluate(model, as_dataset(generate("poisson1d", grid=2049, train=1)))
    assert finer["solution_error"] < 2 * metrics["solution_error"]
    values, _ = model.freeze().eigenmodes(10)
    np.testing.assert_allclose(1 / values, (np.pi * np.arange(1, 11)) ** 2, rtol=5e-3)


def test_the_self_term_follows_a_2d_model_to_a_finer_grid(darcy_run):
    own = json.loads((darcy_run / "metrics.json").read_text())["solution_error"]
    finer = evaluate(
        load_model(darcy_run), as_dataset(generate("darcy2d", grid=49, train=1, test=10))
    )
    assert own < 5e-2 and finer["solution_error"] < 2 * own


def test_odd_units_and_an_offset_that_is_most_of_u():
    (f, u), u0 = sine_pairs(40, X), 10 * (1 + X)
    f[3] = u[3] = 0
    tree = from_arrays(1e5 * f, 1e-8 * (u + u0), x=40 + 0.05 * X)
    model, history = train(tree, overrides=SHORT)
    assert relative(learned_kernel(model, 40, 0.05)[:, 0, 0], 1e-13 / 0.05 * POISSON) < 1e-2
    assert relative(model.offset[0], 1e-8 * u0) < 1e-4
    assert not history["warnings"]


def test_a_system_with_channels_of_very_different_scales():
    (f1, u1), (f2, u2) = sine_pairs(60, X), sine_pairs(60, X, seed=1)
    f, u = np.stack([1e3 * f1, f2], 1), np.stack([u1 + u2, 1e-6 * (u1 - 2 * u2)], 1)
    model, _ = train(f, u, overrides=SHORT)
    for learned, scale in zip(
        learned_kernel(model).flatten(1).T, (1e-3, 1, 1e-9, -2e-6), strict=True
    ):
        assert relative(learned, scale * POISSON) < 2e-2


def test_scattered_sensors_with_missing_readings_and_an_offset():
    rng = np.random.default_rng(0)
    sensors = rng.random(60)
    f, u = sine_pairs(40, sensors, X)
    u = np.where(rng.random(u.shape) < 0.2, np.nan, u + sensors)
    u[:, 7] = np.nan
    model, history = train(from_arrays(f, u, x=sensors, y=X), overrides=SHORT)
    assert relative(learned_kernel(model)[:, 0, 0], POISSON) < 2e-2
    assert relative(model.offset[0], np.sort(sensors)) < 1e-2
    assert not history["warnings"]


def test_a_masked_domain():
    tree = generate("disk2d", grid=21, train=60, test=10, length_scale=0.4)
    _, history = train(tree, overrides=SHORT)
    assert history["solution_error"] < 4e-2 and history["kernel_error"] < 0.3


def test_the_test_split_steers_nothing():
    tree = generate("poisson1d", grid=33, train=10, test=4)
    other = tree.copy(deep=True)
    other["test/u"].values[:] = 1
    other["kernel"].values[:] = 1
    first, second = (
        train(t, overrides=["training.steps=20"])[0].state_dict() for t in (tree, other)
    )
    assert all(torch.equal(first[key], second[key]) for key in first)


@pytest.mark.parametrize("model", ["gmgn", "gl", "gl_aug"])
@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_each_recipe_trains_each_model(model, recipe):
    tree = generate("poisson1d", grid=33, train=20, test=5, length_scale=0.1)
    _, history = train(tree, overrides=[f"model={model}", f"recipe={recipe}", "training.steps=200"])
    assert history["solution_error"] < 0.5 * history["loss"][0]


def test_the_simplest_candidate_wins_unless_clearly_worse():
    x = torch.linspace(0, 1, 500)
    error, noise = 0.1 * (torch.randn(20, 1, 1) * 9 * x).sin(), 0.1 * torch.randn(20, 1, 500)
    assert held_out.simplest_good_enough([1.2 * error, error]) == 0
    assert held_out.simplest_good_enough([5 * error, error]) == 1
    assert held_out.simplest_good_enough([noise + 0.05 * error, noise]) == 0
    assert held_out.simplest_good_enough([noise + 0.7 * error, noise]) == 1
    assert held_out.simplest_good_enough([14 * error, 14 * error]) == 1


def test_a_coefficient_that_oscillates_quickly_gets_the_inputs_it_needs():
    x = np.linspace(0, 1, 193)
    (f, u), scale = sine_pairs(50, x), 1 + 0.5 * np.sin(40 * np.pi * x)
    _, history = train(f, u * scale, overrides=["training.steps=1000", "training.pairs=4096"])
    assert "ripples" in history["chosen"]["features"] and history["solution_error"] < 5e-3


def test_mlmi_is_widened_where_it_limits_the_fit_or_else_the_user_is_told():
    x = np.linspace(0, 1, 385)
    f, u = sine_pairs(40, x)
    u *= 1 - np.exp(-x / 0.01) + np.exp(-np.abs(x - 0.5) / 0.02)
    settings = [*SHORT, "model.network.features=[waves,walls]"]
    _, fixed = train(f, u, overrides=[*settings, "model.levels=5", "model.correction_range=1"])
    assert any("Widen model.correction_range" in warning for warning in fixed["warnings"])
    _, free = train(f, u, overrides=settings)
    assert free["solution_error"] < fixed["solution_error"]
    assert not any("MLMI" in warning for warning in free["warnings"])
