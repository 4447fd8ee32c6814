"""u = integral of G f + H g + u0, against closed forms."""

import numpy as np
import pytest
import torch

from gmgn_plugin import UnfamiliarSourceWarning, load_model, train
from gmgn_problems import InputError, from_arrays, open_dataset
from tests.truth import (
    box_mesh,
    even,
    on_the_walls,
    relative,
    square_pairs,
    string_ends,
    string_kernel,
    string_pairs,
)
from tests.truth import points as grid_points

X = np.linspace(0, 1, 129)
NODES, CELLS = box_mesh(17)


def harmonic(samples, nodes, seed=0, degree=6):
    """Real parts of random polynomials in x + i y, with their slopes in both directions."""
    rng, order = np.random.default_rng(seed), np.arange(1, degree + 1)[:, None]
    weights = rng.standard_normal((samples, degree, 2)) @ [1, 1j]
    z = nodes @ [1, 1j] - (0.5 + 0.5j)
    slopes = weights @ (order * z ** (order - 1))
    return (weights @ z**order).real, np.stack([slopes.real, -slopes.imag], axis=-1)


def test_end_values_with_a_source_and_missing_readings():
    g = np.random.default_rng(1).standard_normal((40, 2)) / 50
    f, u = string_pairs(X, np.full(40, 2.0))
    u += string_ends(X, 2.0, g)
    gaps = np.where(np.random.default_rng(2).random(u.shape) < 0.02, np.nan, u)
    model, history = train(from_arrays(f, gaps, x=X, g=g))
    x, y = torch.rand(2, 200, 1, dtype=torch.float64)
    assert relative(model.kernel(x, y), string_kernel(x.numpy(), y.numpy(), 2.0)[..., None]) < 1e-2
    assert relative(model.freeze()(f[32:, None], g=g[32:])[:, 0], u[32:]) < 1e-3
    assert history["warnings"] == []
    with pytest.raises(InputError, match="Give g"):
        model.freeze()(f[:2, None])
    with pytest.raises(InputError, match=r"shaped \(2, 2\)"):
        model.freeze()(f[:2, None], g=g[:3])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Boundary values alone, on a mesh."""
    folder, walls = tmp_path_factory.mktemp("values"), on_the_walls(NODES)
    arrays = {"points": NODES, "cells": CELLS, "boundary_points": walls}
    np.savez(folder / "data.npz", u=harmonic(40, NODES)[0], g=harmonic(40, walls)[0], **arrays)
    train(folder / "data.npz", out=folder / "run")
    return folder / "run"


def test_values_alone_on_a_mesh_and_on_another(run):
    model, (nodes, cells) = load_model(run), box_mesh(25, seed=1)
    g = harmonic(3, model.boundary_points, seed=1)[0]
    assert relative(model(g=g)[:, 0], harmonic(3, NODES, seed=1)[0]) < 1e-5
    finer = model.freeze(points=nodes, cells=cells)
    assert relative(finer(g=g)[:, 0], harmonic(3, nodes, seed=1)[0]) < 1e-2
    assert torch.equal(*(finer(f, g=torch.tensor(g)) for f in (None, torch.zeros(3, 1, 625))))


def test_what_was_not_learned_is_not_answered(run):
    model = load_model(run)
    g = harmonic(2, model.boundary_points)[0]
    with pytest.raises(InputError, match="has H but no G"):
        model.kernel(torch.rand(3, 2), torch.rand(3, 2))
    with pytest.raises(InputError, match="another f is unknown"):
        model.freeze()(np.ones((2, 1, len(NODES))), g=g)
    g[1] = np.random.default_rng(0).standard_normal(g.shape[1])
    with pytest.warns(UnfamiliarSourceWarning, match="g of sample 1 has"):
        model.freeze()(g=g)


@pytest.mark.parametrize("side", [None, 25])
def test_predict_from_g_alone(run, side, gmgn, tmp_path):
    nodes, cells = box_mesh(side, seed=1) if side else (NODES, CELLS)
    walls = on_the_walls(nodes)
    mesh = {"points": nodes, "cells": cells, "boundary_points": walls} if side else {}
    np.savez(tmp_path / "g.npz", g=harmonic(3, walls, seed=1)[0], **mesh)
    assert gmgn("predict", run, tmp_path / "g.npz", "--out", tmp_path / "u.npy")[0] == 0
    assert relative(np.load(tmp_path / "u.npy"), harmonic(3, nodes, seed=1)[0]) < 1e-2


@pytest.mark.parametrize("kind", ["value", "flux"])
def test_few_samples_lean_on_the_known_shape(kind):
    """On a grid, with more ways for g to vary than there are samples."""
    nodes = grid_points(even([25, 25])).numpy()
    walls = on_the_walls(nodes)
    walls = walls[(walls % 1 != 0).any(1)]  # a corner has no normal
    u, (g, slopes) = harmonic(30, nodes, degree=12)[0], harmonic(30, walls, degree=12)
    if kind == "flux":
        g = (slopes * ((walls == 1) * 1.0 - (walls == 0))).sum(2)
    tree = from_arrays(None, u.reshape(-1, 25, 25), g=g, boundary_points=walls, test=20)
    model, history = train(tree)
    assert model.low_rank.boundary_shape == kind
    assert history["solution_error"] < history["least_squares_error"] / 2


@pytest.mark.slow
def test_a_source_and_boundary_values_together_in_2d():
    walls, (f, u) = on_the_walls(NODES), square_pairs(70, NODES)
    u, g = u + harmonic(70, NODES)[0] / 20, harmonic(70, walls)[0] / 20
    tree = from_arrays(f, u, points=NODES, cells=CELLS, g=g, boundary_points=walls)
    _, history = train(tree, overrides=["training.steps=40"])
    assert history["response_error"] < 1e-2


def test_g_must_say_where_it_is_and_gravity_is_no_g(tmp_path):
    f, u = square_pairs(12, NODES)
    with pytest.raises(InputError, match="Add boundary_points"):
        from_arrays(f, u, points=NODES, g=np.ones((12, 7)))
    with pytest.raises(InputError, match="12 samples and 5 boundary points"):
        from_arrays(f, u, points=NODES, g=np.ones((12, 7)), boundary_points=NODES[:5])
    np.savez(tmp_path / "a.npz", f=f, u=u, points=NODES, g=9.81, G=np.ones((12, 7)))
    assert "g" not in open_dataset(tmp_path / "a.npz")["train"]


def walls(count):
    """Of the unit square, each in turn."""
    s = np.linspace(0, 1, count)
    return np.c_[np.r_[s, s * 0 + 1, 1 - s, s * 0], np.r_[s * 0, s, s * 0 + 1, 1 - s]]


def in_a_square(at):
    z = at[:, 0] + 1j * at[:, 1]
    weights = np.random.default_rng(0).normal(size=(20, 5, 2)) @ [1, 1j]
    return (weights @ z ** np.arange(5)[:, None]).real


@pytest.mark.parametrize("flags", [[], ["--g-from-u"]])
def test_corners_that_are_listed_twice_and_g_from_u(flags, tmp_path, gmgn):
    u = in_a_square(np.indices([9, 9]).reshape(2, -1).T / 8).reshape(20, 9, 9)
    old, new = walls(9), walls(14)
    given = {} if flags else {"g": in_a_square(old), "boundary_points": old}
    np.savez(tmp_path / "d.npz", u=u, **given)
    np.savez(tmp_path / "new.npz", g=in_a_square(new), boundary_points=new)
    assert gmgn("train", tmp_path / "d.npz", "--out", tmp_path / "run", *flags)[0] == 0
    for file, options in ("new.npz", []), ("d.npz", flags):
        command = ["predict", tmp_path / "run", tmp_path / file, "--out", tmp_path / "u.npy"]
        assert gmgn(*command, "--force", *options)[0] == 0
        assert relative(np.load(tmp_path / "u.npy").reshape(u.shape), u) < 1e-3
