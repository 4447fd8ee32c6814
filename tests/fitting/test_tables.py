"""The tables that mend what the networks leave: their solve, and that every sum adds them."""

import numpy as np
import pytest
import torch

from gmgn_plugin import GreenMGNet, load_model, train
from gmgn_plugin.fitting.solves.tabulated import solve_tables
from gmgn_plugin.operators.integrand import Separated
from gmgn_problems import generate
from tests.truth import even, points, relative

SIDE = 21


def test_an_error_within_the_sources_span_is_recovered_at_its_rank():
    rng = np.random.default_rng(0)
    span = rng.normal(size=(15, 80))
    sources = rng.normal(size=(40, 15)) @ span
    error = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 15)) @ span
    left, right, share_left = solve_tables(sources, sources, sources @ error.T, False, 1e-5)
    assert len(left) == 3 and share_left < 1e-5 and relative(left.T @ right, error) < 1e-5


def test_reciprocity_mends_responses_to_sources_that_were_never_seen():
    rng = np.random.default_rng(0)
    span = rng.normal(size=(15, 80))
    sources = rng.normal(size=(40, 15)) @ span
    half = rng.normal(size=(80, 15)) @ span
    error = half + half.T
    missed = {}
    for symmetric in True, False:
        left, right, _ = solve_tables(sources, sources, sources @ error, symmetric, 1e-5)
        missed[symmetric] = relative(left.T @ right, error)
    assert missed[True] < 1e-4 and missed[False] > 0.5


def test_noise_promises_nothing():
    sources, residuals = np.random.default_rng(0).normal(size=(2, 40, 80))
    assert solve_tables(sources, sources, residuals, False, 1e-5).share_left > 0.99


def separated(x, y):
    """(points, rank) each."""
    return torch.cos(2 * x + 1), torch.sin(3 * y.flip(1))


def filled(levels):
    """The model, and its twin with no tables."""
    options = {"levels": levels, "quadrature": "computed", "precision": "float64"}
    models = [GreenMGNet([SIDE] * 2, **options) for _ in range(2)]
    models[1].load_state_dict(models[0].state_dict())
    nodes = points(even([SIDE] * 2))
    models[0].tabulated.fill(Separated(*(part[:, None] for part in separated(nodes, nodes))))
    return models


@pytest.mark.parametrize("levels", [0, 1])
def test_every_way_to_apply_the_model_adds_their_integral(levels, tmp_path):
    model, twin = filled(levels)
    model.save(tmp_path / "model.mdlus")
    integrals = torch.tensor((1 - np.cos(3)) / 3)  # of each b_k, over the square

    def check(apply, side=SIDE, rows=slice(None)):
        f = torch.ones(1, 1, side, side, dtype=torch.float64)
        nodes = points(even([side] * 2))
        exact = separated(nodes, nodes)[0].sum(1) * integrals
        for given in model, load_model(tmp_path / "model.mdlus"):
            assert relative((apply(given, f) - apply(twin, f)).flatten(), exact[rows]) < 1e-4

    rows = torch.tensor([3, 200, 440])
    check(lambda m, f: m(f))
    check(lambda m, f: m(f, rows), rows=rows)
    check(lambda m, f: m.freeze()(f))
    check(lambda m, f: m.freeze([33, 33])(f), side=33)

    x, y = torch.rand(2, 50, 2, dtype=torch.float64)
    a, b = separated(x, y)
    assert relative((model.kernel(x, y) - twin.kernel(x, y)).flatten(), (a * b).sum(1)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.03])
def test_they_are_taken_for_a_jump_unless_noise_covers_it(noise):
    tree = generate("materials2d", grid=25, train=60, test=5, length_scale=0.35, noise=noise)
    model, history = train(tree, overrides=["training.steps=100", "model.network.width=24"])
    assert (model.tabulated.at_outputs is None) == bool(noise)
    assert not history["chosen"]["offset"]
    assert 1 / 5 < history["kernel_uncertainty"] / history["kernel_error"] < 5
    if not noise:
        model.tabulated.fill(None)
        f, u = (tree[f"test/{name}"].values for name in "fu")
        assert history["solution_error"] < relative(model(f), u) / 5
