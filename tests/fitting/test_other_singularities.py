"""Kernels that are not Laplace's: what the survey finds, and what is then learned."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
import torch

from benchmarks.experiments.other_systems import power_law
from gmgn_plugin import GreenMGNet, load_model, train
from gmgn_plugin.fitting.losses.near_field import NearField
from gmgn_plugin.survey.medium import Medium
from gmgn_plugin.survey.survey import Survey
from gmgn_plugin.uncertainty.sum_error import Probe
from gmgn_problems import InputError, from_arrays, generate
from gmgn_problems.catalog import PROBLEMS, fractional2d
from gmgn_problems.loading import as_dataset
from tests.truth import box_mesh, points, relative, sine_pairs, square_pairs

SMALL = {"grid": 29, "train": 50, "test": 5, "length_scale": 0.3}
SHORT = ["training.steps=150", "model.network.width=24"]


@cache
def small(problem, noise=0.0):
    return generate(problem, noise=noise, **SMALL)


def survey_of(tree):
    return Survey.of(as_dataset(tree))


def periodic_pairs(symbol, dim=2, side=32, samples=60):
    """On a torus, where a symbol acts exactly."""
    k = np.array(np.meshgrid(*[2 * np.pi * np.fft.fftfreq(side, 1 / side)] * dim, indexing="ij"))
    size = np.linalg.norm(k, axis=0)
    axes = range(1, dim + 1)
    noise = np.random.default_rng(0).normal(size=(samples, *size.shape))
    spectrum = np.fft.fftn(noise, axes=axes) * ((size > 0) & (size < 28))
    f, u = (np.fft.ifftn(spectrum * s, axes=axes).real for s in (1, symbol(k, size + (size == 0))))
    return from_arrays(f, u, x=[np.arange(side) / side] * dim, periodic=True, test=0)


@pytest.mark.parametrize(("dim", "order"), [(2, 0.7), (2, 1.37), (2, 1.9), (2, 4), (3, 1.5)])
def test_the_power_is_that_of_the_symbol(dim, order):
    found = survey_of(periodic_pairs(lambda k, size: size**-order, dim)).strength
    assert found.power == pytest.approx(order - dim, abs=5e-3) and found.rules_out_laplace


@pytest.mark.parametrize(
    "symbol",
    [
        lambda k, size: 1 / size**2,
        lambda k, size: 1 / (size**2 + 100),
        lambda k, size: 1 / (size**2 + 2 * k[0] ** 2 + k[0] * k[1]),
        lambda k, size: 1 / (size**2 + 30j * k[0]),
    ],
    ids=["plain", "loss", "anisotropy", "drift"],
)
def test_no_equation_of_second_order_is_taken_for_another_power(symbol):
    assert survey_of(periodic_pairs(symbol)).strength is None


@pytest.mark.parametrize("read", [np.s_[::2], np.s_[::3], np.s_[::5], np.s_[:25], np.s_[:6]])
def test_a_coarse_or_partial_grid_of_u_shows_no_false_power(read):
    f, u = as_dataset(generate("poisson2d", grid=41, train=60, test=0)).train
    y = np.linspace(0, 1, 41)
    survey = survey_of(from_arrays(f, u[:, :, read, read], x=[y[read]] * 2, y=[y, y]))
    assert survey.strength is None and survey.echo is None


def test_the_equations_coefficients_and_what_hides_them():
    tree = periodic_pairs(
        lambda k, size: 1 / (size**2 + 2 * k[0] ** 2 + k[0] * k[1] + 5j * k[1] + 9)
    )
    medium = survey_of(tree).medium
    assert np.allclose(medium.diffusion, [[3, 0.5], [0.5, 1]], atol=0.02)
    assert np.allclose(medium.drift, [0, 5], atol=0.1) and np.allclose(medium.loss, 9, atol=1)
    assert survey_of(periodic_pairs(lambda k, size: size**-1.8)).medium is None
    assert survey_of(small("poisson2d", noise=1e-3)).medium is None


def test_the_power_and_the_equation_on_a_line():
    assert Survey.of(power_law(-0.4)).strength.power == pytest.approx(-0.4, abs=0.01)
    medium = survey_of(generate("airy1d", grid=257, train=20, test=0)).medium
    assert np.allclose(medium.diffusion, 1, atol=1e-3) and np.allclose(medium.drift, 0, atol=0.02)
    assert np.allclose(medium.loss, 100 * medium.points[:, 0], atol=0.2)


def test_an_equation_on_a_mesh():
    nodes, cells = box_mesh(30)
    f, u = square_pairs(30, nodes)
    medium = survey_of(from_arrays(f, u / 2, points=nodes, cells=cells)).medium
    assert np.allclose(medium.diffusion, 2 * np.eye(2), atol=0.01)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_near_field_is_zero_for_the_fundamental_solution_alone(dim, monkeypatch):
    diffusion = np.diag([2.0, 0.5, 1][:dim])
    centres = np.full((1, dim), 0.5)
    model = GreenMGNet([5] * dim, network={"kernel": "singular"}, precision="float64")
    loss = NearField(model, Medium(centres, diffusion[None], centres, centres[:, 0]))

    def error(scale):
        def kernel(x, y):
            r = ((x - y).square() / torch.tensor(diffusion.diagonal().copy())).sum(1).sqrt()
            return scale * (-r.log() / 2 if dim == 2 else 1 / (4 * r)) / np.pi + 3 + (x - y)[:, 0]

        chosen = loss.drawn(np.random.default_rng(0))
        return float(loss.loss(chosen, kernel(*loss.pairs(chosen))))

    assert error(1) < 1e-9 and error(1.01) > 1e-4


def test_the_drift_and_the_walls():
    survey = survey_of(small("drift2d"))
    assert np.allclose(np.array(survey.drift)[:, 0], [35 / 2, 10 * np.cos(1)], atol=0.5)
    assert survey_of(small("poisson2d")).drift is None
    assert survey_of(small("clamped2d")).boundaries[0]["walls"] == [["clamped"] * 2] * 2
    with patch.dict(PROBLEMS, supported=fractional2d.of_order(4)):
        supported = survey_of(generate("supported", **SMALL))
    assert supported.strength.power == 2 and supported.boundaries[0]["walls"] == [["zero"] * 2] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "options", "limit"),
    [
        ("slab2d", {"singularity": -1}, 0.015),
        ("fractional2d", {"singularity": pytest.approx(-0.5, abs=5e-3)}, 0.015),
        ("clamped2d", {"singularity": 2}, 0.02),
        ("drift2d", {"singularity": None, "reciprocal": False}, 0.03),
        ("stokes2d", {"directional": True, "reciprocal": True}, 0.2),
    ],
)
def test_each_kind_is_learned_summed_and_stored(problem, options, limit, tmp_path, monkeypatch):
    tree = small(problem)
    model, history = train(tree, overrides=SHORT, out=tmp_path / "run")
    assert {name: model.network_options[name] for name in options} == options
    assert history["kernel_error"] < limit
    assert 1 / 5 < history["kernel_uncertainty"] / history["kernel_error"] < 5
    words = f"G goes like {history['chosen']['singularity']}."
    assert words in (tmp_path / "run/report.html").read_text("utf-8")

    model = load_model(tmp_path / "run")
    probe = Probe(model, as_dataset(tree).train)
    dense = probe.response(model.integral.dense())
    monkeypatch.setattr("gmgn_plugin.operators.integral.COMPRESSED_PAIRS", 0)
    frozen = model.freeze_on(model.geometry, model.integrand)
    u = frozen(probe.f.view(len(probe.f), -1, 29, 29)).flatten(2)[..., probe.rows]
    assert len(frozen.stored_factors()[0]) > 3 and relative(u, dense) < 5e-3
    model.use_sum(1, 6)
    assert model.p < 1 and relative(probe.response(model.integral), dense) < 2e-3


def test_a_wrong_singularity_that_the_user_gives_is_warned_of():
    settings = ["training.steps=20", "model.network.width=8", "model.network.singularity=log"]
    history = train(small("slab2d"), overrides=settings)[1]
    assert history["chosen"]["singularity"] == "ln r"
    assert 1 / 5 < history["kernel_uncertainty"] / history["kernel_error"] < 5
    assert any("goes like 1 / r" in warning for warning in history["warnings"])


def test_noise_that_leaves_the_strength_open_is_noted():
    with patch.dict(PROBLEMS, nearly=fractional2d.of_order(1.8)):
        tree = generate("nearly", noise=0.01, test=2)
    history = train(tree, overrides=["training.steps=2", "model.network.width=8"])[1]
    assert "do not settle whether G goes like ln r or like r^-0." in history["notes"][0]
    assert history["doubts"]["strength"] > 1e-3


@pytest.mark.parametrize(("noise", "is_noted"), [(0, False), (0.01, True)])
def test_a_strength_that_is_only_assumed_is_noted(noise, is_noted):
    settings = ["training.steps=2", "model.network.width=8"]
    history = train(small("poisson2d", noise), overrides=settings)[1]
    assert any("ln r near y = x is assumed" in note for note in history["notes"]) == is_noted


def test_the_power_can_be_fixed_on_a_line():
    x = np.linspace(0, 1, 65)
    model = train(*sine_pairs(20, x, modes=10), overrides=["model.network.singularity=0.5"])[0]
    assert model.network.exponent == 0.5
    pairs = points([x[1::8]] * 2)
    exact = pairs.min(1).values - pairs.prod(1)
    assert relative(model.kernel(*pairs.split(1, dim=1)).ravel(), exact) < 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["model.network.singularity=-2"], "Give over -2"),
        (["model.network.singularity=strong"], "Give auto, log, or the power"),
        (["model.network.singularity=-1", "model=gl"], "needs the kernel singular"),
        (["model.network.singularity=-1", "recipe=paper"], "does not apply"),
    ],
)
def test_a_singularity_that_cannot_be_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        train(small("poisson2d"), overrides=settings)
