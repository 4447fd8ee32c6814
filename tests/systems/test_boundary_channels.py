"""Boundary data with channels, against closed forms of plane elasticity and of coupled strings."""

import numpy as np
import pytest
import torch

from gmgn_plugin import UnfamiliarSourceWarning, finish, load_model, train
from gmgn_problems import InputError, from_arrays, open_dataset, save_dataset
from tests.truth import box_mesh, even, on_the_walls, relative, string_ends, string_pairs
from tests.truth import points as grid_points

NODES, CELLS = box_mesh(17)
UNITS = np.array([[1], [1e7]])  # of g's channels


WALLS = on_the_walls(NODES)


def displacements(samples, nodes, seed=0, degree=4):
    """(sample, 2, node): unloaded plane strain, from Kolosov's potentials."""
    rng, order = np.random.default_rng(seed), np.arange(1, degree + 1)[:, None]
    phi, psi = np.moveaxis(rng.standard_normal((samples, 2, degree, 2)) @ [1, 1j], 1, 0)
    z = nodes @ [1, 1j] - (0.5 + 0.5j)
    u = 1.8 * phi @ z**order - z * (phi @ (order * z ** (order - 1))).conj()
    u -= (psi @ z**order).conj()
    return np.stack([u.real, u.imag], axis=1)


def on_the_mesh(g, samples=40):
    u = displacements(samples, NODES)
    return from_arrays(None, u, points=NODES, cells=CELLS, g=g, boundary_points=WALLS)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("displacements")
    save_dataset(on_the_mesh(UNITS * displacements(40, WALLS)), folder / "data.zarr")
    train(folder / "data.zarr", out=folder / "run")
    return folder / "run"


def test_each_channel_drives_both_whatever_its_units(run):
    model = load_model(run)
    g, u = UNITS * displacements(3, WALLS, seed=1), displacements(3, NODES, seed=1)
    assert relative(model(g=g), u) < 1e-5
    assert relative(model.freeze()(g=g), u) < 1e-5
    assert relative(model(g=g[1]), u[1:2]) < 1e-5
    stored = open_dataset(run.parent / "data.zarr")["train/g"]
    assert stored.dims == ("sample", "boundary_channel", "boundary_point")


def test_a_g_of_another_shape_or_kind_is_not_answered_in_silence(run):
    model, g = load_model(run), UNITS * displacements(3, WALLS, seed=1)
    for operator in model, model.freeze():
        for wrong in g.swapaxes(1, 2), g.reshape(3, -1), g[:, 0]:
            with pytest.raises(InputError, match=rf", 2, {len(WALLS)}\)"):
                operator(g=wrong)
    with pytest.warns(UnfamiliarSourceWarning):
        model(g=UNITS * np.random.default_rng(0).standard_normal(g.shape))
    with pytest.raises(InputError, match="2 channels of g, and the data have 1"):
        finish(model, on_the_mesh(displacements(40, WALLS)[:, 0]))


@pytest.mark.parametrize("samples", [slice(None), 0])
def test_predict_on_another_mesh(run, samples, gmgn, tmp_path):
    nodes, cells = box_mesh(25, seed=1)
    walls = on_the_walls(nodes)
    g, u = UNITS * displacements(3, walls, seed=1), displacements(3, nodes, seed=1)
    np.savez(tmp_path / "g.npz", g=g[samples], points=nodes, cells=cells, boundary_points=walls)
    assert gmgn("predict", run, tmp_path / "g.npz", "--out", tmp_path / "u.npy")[0] == 0
    predicted = np.load(tmp_path / "u.npy")
    assert predicted.shape == u[samples].shape and relative(predicted, u[samples]) < 1e-2


@pytest.mark.parametrize("order", [(0, 2, 1), (2, 1, 0), (1, 2, 0)])
def test_the_axes_may_come_in_any_usual_order(order):
    g = displacements(10, WALLS)
    np.testing.assert_array_equal(on_the_mesh(g.transpose(order), 10)["train/g"], g[:8])
    with pytest.raises(InputError, match=r"\(10, channels, 64\)"):
        on_the_mesh(g[..., 1:].transpose(order), 10)


def test_few_samples_lean_on_the_known_shape():
    nodes = grid_points(even([25, 25])).numpy()
    walls = on_the_walls(nodes)
    u, g = (displacements(30, at, degree=10) for at in (nodes, walls))
    swapped = UNITS * g[:, ::-1]
    tree = from_arrays(None, u.reshape(-1, 2, 25, 25), g=swapped, boundary_points=walls, test=20)
    model, history = train(tree)
    assert model.low_rank.boundary_shape == "value"
    strengths = model.low_rank.table("strengths").view(2, 2).numpy() * UNITS.T
    np.testing.assert_allclose(strengths, [[0, 1], [1, 0]], atol=0.15)
    assert history["solution_error"] < history["least_squares_error"] / 2


def test_with_a_source_and_a_parameter_on_a_line():
    x, rng = np.linspace(0, 1, 65), np.random.default_rng(1)
    mu, g = np.resize([1.0, 3, 5], 75), rng.standard_normal((75, 2, 2)) / 50
    f, u = string_pairs(x, mu)
    ends = g[:, 0] - 2 * g[:, 1]
    u += np.vstack([string_ends(x, value, row[None]) for value, row in zip(mu, ends, strict=True)])
    model, _ = train(from_arrays(f, u, x=x, g=g, mu=mu))
    between = model.freeze(mu=4.0)(torch.zeros(3, 1, 65), g=g[:3])[:, 0]
    assert relative(between, string_ends(x, 4.0, ends[:3])) < 2e-3
