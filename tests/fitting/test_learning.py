"""Short runs of the real recipe, against closed forms."""

import numpy as np
import pytest
import torch

from gmgn_plugin import load_model, train
from gmgn_plugin.compat.sampled_recipe import simplest_good_enough
from gmgn_plugin.operators.sums.grid import hierarchy
from gmgn_problems import from_arrays, generate
from tests.truth import points, relative, sine_pairs

X = np.linspace(0, 1, 97)
SHORT = ["training.steps=10"]
PAIRS = points([np.linspace(0.05, 0.95, 10)] * 2)
POISSON = PAIRS.min(1).values - PAIRS.prod(1)


def learned_kernel(model, low=0, length=1):
    return model.kernel(*(low + length * PAIRS).split(1, dim=1))


def test_odd_units_and_an_offset_that_is_most_of_u():
    (f, u), u0 = sine_pairs(40, X), 10 * (1 + X)
    f[3] = u[3] = 0
    tree = from_arrays(1e5 * f, 1e-8 * (u + u0), x=40 + 0.05 * X)
    model, history = train(tree, overrides=SHORT)
    assert relative(learned_kernel(model, 40, 0.05)[:, 0, 0], 1e-13 / 0.05 * POISSON) < 3e-5
    assert relative(model.offset[0], 1e-8 * u0) < 1e-6
    assert not history["warnings"]


@pytest.mark.slow
def test_a_system_with_channels_of_very_different_scales():
    (f1, u1), (f2, u2) = sine_pairs(60, X), sine_pairs(60, X, seed=1)
    f, u = np.stack([1e3 * f1, f2], 1), np.stack([u1 + u2, 1e-6 * (u1 - 2 * u2)], 1)
    model, _ = train(f, u, overrides=SHORT)
    for learned, scale in zip(
        learned_kernel(model).flatten(1).T, (1e-3, 1, 1e-9, -2e-6), strict=True
    ):
        assert relative(learned, scale * POISSON) < 3e-5


def test_scattered_sensors_with_missing_readings_and_an_offset():
    rng = np.random.default_rng(0)
    sensors = rng.random(60)
    f, u = sine_pairs(40, sensors, X)
    u = np.where(rng.random(u.shape) < 0.2, np.nan, u + sensors)
    u[:, 7] = np.nan
    model, history = train(from_arrays(f, u, x=sensors, y=X), overrides=SHORT)
    assert relative(learned_kernel(model)[:, 0, 0], POISSON) < 2e-3
    assert relative(model.offset[0], np.sort(sensors)) < 1e-6
    assert not history["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["gmgn", "gl", "gl_aug"])
@pytest.mark.parametrize("recipe", ["default", "paper"])
def test_each_recipe_trains_each_model(model, recipe):
    tree = generate("poisson1d", grid=33, train=20, test=5, length_scale=0.1)
    _, history = train(tree, overrides=[f"model={model}", f"recipe={recipe}", "training.steps=200"])
    assert history["solution_error"] < 0.5 * history["loss"][0]


def test_in_the_first_releases_recipe_the_simplest_candidate_wins_unless_clearly_worse():
    x = torch.linspace(0, 1, 500)
    error, noise = 0.1 * (torch.randn(20, 1, 1) * 9 * x).sin(), 0.1 * torch.randn(20, 1, 500)
    assert simplest_good_enough([1.2 * error, error]) == 0
    assert simplest_good_enough([5 * error, error]) == 1
    assert simplest_good_enough([noise + 0.05 * error, noise]) == 0
    assert simplest_good_enough([noise + 0.7 * error, noise]) == 1
    assert simplest_good_enough([14 * error, 14 * error]) == 1


@pytest.mark.slow
def test_a_gain_that_oscillates_quickly_is_kept_off_the_sources(tmp_path):
    def gain(x):
        return 1 + 0.5 * np.sin(40 * np.pi * x)

    x = np.linspace(0, 1, 193)
    f, u = sine_pairs(50, x)
    # 1,000 steps after the trial. Seeds leave 3% to 6% of G, and 4e-3 to 5e-3 of u.
    settings = ["training.steps=1270", "training.pairs=2048", "seed=1"]
    _, history = train(f, u * gain(x), overrides=settings, out=tmp_path / "run")
    model = load_model(tmp_path / "run")
    assert history["solution_error"] < 6e-3
    assert history["chosen"]["kernel"] == "decaying"
    pairs = torch.rand(2000, 2)
    exact = gain(pairs[:, 0].numpy()) * (pairs.min(1).values - pairs.prod(1)).numpy()
    assert relative(model.kernel(*pairs.split(1, dim=1))[:, 0, 0], exact) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("recipe", "steps"), [("default", 5), ("sampled", 250)])
def test_mlmi_is_widened_where_it_limits_the_fit(recipe, steps, monkeypatch):
    monkeypatch.setitem(hierarchy.CORRECTION_RANGE, 1, 2)
    monkeypatch.setitem(hierarchy.COARSEST_POINTS, 1, 10)
    f, u = sine_pairs(30, np.linspace(0, 1, 257))
    settings = [f"recipe={recipe}", f"training.steps={steps}", "training.pairs=2048"]
    u = u * (1 + np.sin(6 * np.linspace(0, 1, 257)))
    _, free = train(f, u, overrides=[*settings, "model.order=2"])
    _, fixed = train(f, u, overrides=[*settings, "model.order=2", "model.correction_range=2"])
    assert free["chosen"]["p"] > fixed["chosen"]["p"]
    assert free["solution_error"] < fixed["solution_error"]
    assert any("Widen model.correction_range" in warning for warning in fixed["warnings"])
