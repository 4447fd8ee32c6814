"""Continuing from a trained model on new pairs."""

import json

import numpy as np
import pytest

from gmgn_plugin import train
from gmgn_problems import InputError, from_arrays, generate, open_dataset, save_dataset
from tests.fitting.tasks import watch_contests
from tests.truth import sine_pairs

X = np.linspace(0, 1, 65)
F, U = sine_pairs(12, X, modes=10)


def stronger(grid=25):
    """Few pairs of Darcy's system, with a fifth more response."""
    tree = generate("darcy2d", grid=grid, train=6, test=4, seed=1)
    for path in "train/u", "test/u", "kernel":
        tree[path].values[:] *= 1.2
    return tree


@pytest.mark.slow
def test_few_pairs_of_a_changed_system_give_more_from_a_trained_model(darcy_run, tmp_path, gmgn):
    save_dataset(stronger(), store := tmp_path / "d.zarr")
    command = ["train", store, "--out", tmp_path / "run", "training.steps=100"]
    assert gmgn(*command, "--start", darcy_run)[0] == 0
    continued = json.loads((tmp_path / "run/metrics.json").read_text())["kernel_error"]
    afresh = train(open_dataset(store), overrides=["training.steps=100"])[1]["kernel_error"]
    assert continued < min(0.03, afresh / 2)


def test_the_points_may_differ(darcy_run):
    tree = generate("darcy2d", grid=31, train=6, test=4, seed=1)
    model, history = train(tree, overrides=["training.steps=1"], start=darcy_run)
    assert model.origin.is_continued and history["solution_error"] < 0.02


def test_a_fresh_start_wins_where_the_earlier_model_does_not_help(poisson_run, monkeypatch, caplog):
    contests = watch_contests(monkeypatch)
    monkeypatch.setattr("gmgn_plugin.fitting.trials.LEAST_STEPS", 1)
    tree = generate("airy1d", grid=65, train=30, test=4, length_scale=0.1)
    history = train(tree, overrides=["training.steps=30"], start=poisson_run)[1]
    assert "the earlier model" in contests[0].trials and "a fresh start fits" in caplog.text
    assert history["kernel_error"] < 1e-2


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (from_arrays(F, U, x=2 * X), r"another domain: it spans \[\[0.0, 1.0\]\]"),
        (from_arrays(F[:, 1:], U[:, 1:], x=X[:-1], periodic=True), "another domain: its periodic"),
        (generate("poisson2d", grid=9, train=6, test=0), "another domain: it is 1D"),
        (from_arrays(F, 1j * U), "a complex one has 2.*without --start"),
    ],
    ids=["longer", "periodic", "plane", "complex"],
)
def test_another_domain_or_kind_is_refused_with_the_cause(data, cause, poisson_run, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(data, start=poisson_run, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_mask_is_another_domain(darcy_run):
    tree = generate("darcy2d", grid=25, train=6, test=0)
    mask = np.add.outer(np.arange(25), np.arange(25)) < 35
    with pytest.raises(InputError, match="another domain: its volume"):
        train(
            from_arrays(tree["train/f"].values, tree["train/u"].values, mask=mask), start=darcy_run
        )


def test_settings_for_another_model_are_refused(poisson_run):
    with pytest.raises(InputError, match="model=gmgn"):
        train(F, U, overrides=["model=gl"], start=poisson_run)
