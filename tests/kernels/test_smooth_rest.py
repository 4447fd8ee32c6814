"""The smooth series beside a kernel in 2D: its values, and the solve for them."""

import numpy as np
import pytest
import torch
from numpy.polynomial.chebyshev import chebval

from gmgn_plugin import train
from gmgn_plugin.fitting.solves import smooth_rest
from gmgn_plugin.kernels.smooth_rest import SmoothRest
from gmgn_problems import generate
from tests.truth import relative


def uniform(*shape):
    return 2 * torch.rand(shape, dtype=torch.float64) - 1


@pytest.mark.parametrize(("rows", "columns"), [(30, 3000), (3000, 30), (1000, None)])
def test_blocks_and_scattered_pairs_give_the_chebyshev_product(rows, columns, monkeypatch):
    rest = SmoothRest((1, 1), [False, False], [], 0).double()
    rest.coefficients[0, 0, 3, 22] = 2  # T_0(x_0) T_3(x_1), and T_1(y_0) T_1(y_1)
    x, y = uniform(2, rows), uniform(2, columns or rows)
    if columns:
        x, y = x.repeat_interleave(columns, 1), y.repeat(1, rows)
    evaluated, functions = [], rest.functions
    monkeypatch.setattr(
        rest, "functions", lambda at: evaluated.append(at.shape[1]) or functions(at)
    )
    exact = 2 * chebval(x[1].numpy(), [0, 0, 0, 1]) * y.prod(0).numpy()
    assert relative(rest.among(x, y)(None, None).flatten(), exact) < 1e-13
    assert sum(evaluated) < x.shape[1] / 10 if columns else sum(evaluated) == 2 * rows


def test_pairs_by_index_evaluate_each_point_once(monkeypatch):
    rest = SmoothRest((2, 1), [False, True], [], 0).double()
    rest.coefficients.normal_()
    x, y = uniform(2, 40), uniform(2, 50)
    i, j = torch.randint(40, (3000,)), torch.randint(50, (3000,))
    expected = rest._pair_by_pair(x[:, i], y[:, j])
    evaluated, functions = [], rest.functions
    monkeypatch.setattr(
        rest, "functions", lambda at: evaluated.append(at.shape[1]) or functions(at)
    )
    at_pairs = rest.among(x, y)
    assert relative(torch.cat(list(map(at_pairs, i.split(60), j.split(60)))), expected) < 1e-13
    assert sum(evaluated) == 90


def test_the_hidden_error_is_that_of_refitting_without_each_sample(monkeypatch):
    monkeypatch.setattr(smooth_rest, "DECAYS", (1.0,))
    monkeypatch.setattr(smooth_rest, "DAMPINGS", np.array([1e-3]))
    moments, at_outputs, truth = uniform(13, 1, 4), uniform(9, 4), uniform(4, 4)
    residual = moments[:, 0] @ truth.T @ at_outputs.T + 0.05 * uniform(13, 9)
    arrays = (part.numpy() for part in (moments, at_outputs, residual))
    found, held_out, hidden = smooth_rest.coefficients(*arrays, np.zeros(4))

    designs = [np.kron(at_outputs.numpy(), sample.numpy()) for sample in moments[:-1]]
    wanted, damping = residual[:-1].numpy(), 1e-3 * np.linalg.norm(np.vstack(designs), 2) ** 2

    def ridge(samples):
        design = np.vstack([designs[k] for k in samples])
        normal = design.T @ design + damping * np.eye(16)
        return np.linalg.solve(normal, design.T @ wanted[samples].ravel())

    every = np.arange(12)
    fitted = [designs[k] @ ridge(every) - wanted[k] for k in every]
    left_out = [designs[k] @ ridge(every[every != k]) - wanted[k] for k in every]
    assert relative(found.flatten(), ridge(every)) < 1e-10
    assert held_out == pytest.approx(np.mean(np.square(left_out)))
    assert hidden == pytest.approx(np.mean(np.square(left_out) - np.square(fitted)))


def test_a_symmetric_error_is_found_beyond_the_sources_span():
    """Two channels of 12 functions. Sources span 8 of the 24 directions, and D is zero beyond."""
    rng = np.random.default_rng(0)
    at_outputs = rng.normal(size=(50, 12)) * 0.8 ** np.arange(12)
    span = rng.normal(size=(8, 24))
    half = rng.normal(size=(24, 8)) @ span
    error = half + half.T
    moments = rng.normal(size=(30, 8)) @ span
    residual, u = (rows.reshape(30, 2, 12) @ at_outputs.T for rows in (moments @ error, moments))

    found, left, _ = smooth_rest.symmetric_coefficients(
        moments.reshape(30, 2, 12), at_outputs, residual, u
    )
    assert relative(found.swapaxes(1, 2).reshape(24, 24), error) < 1e-4 and left < 1e-4
    noise = rng.normal(size=residual.shape)
    _, left, _ = smooth_rest.symmetric_coefficients(
        moments.reshape(30, 2, 12), at_outputs, noise, u
    )
    assert left > 0.98


@pytest.mark.slow
def test_reciprocity_mends_g_where_one_way_cannot(monkeypatch):
    monkeypatch.setattr("gmgn_plugin.fitting.solves.rest.ENOUGH", 1.0)  # no tables
    tree = generate("poisson2d", grid=33, train=60, test=5, length_scale=0.25)
    model, both_ways = train(tree, overrides=["training.steps=100"])
    found = model.network.rest.coefficients[0, 0]
    assert found.any() and relative(found.T, found) < 0.1
    monkeypatch.setattr(smooth_rest, "can_be_mended_both_ways", lambda _: False)
    one_way = train(tree, overrides=["training.steps=100"])[1]
    assert both_ways["kernel_error"] < 0.7 * one_way["kernel_error"]
