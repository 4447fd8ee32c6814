"""G as a function of a parameter, against a string's closed form at each frequency."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from gmgn_plugin import GreenMGNet, UnfamiliarSourceWarning, load_model, train
from gmgn_plugin.models.terms.parameters import ParameterBasis
from gmgn_problems import InputError, from_arrays, open_dataset
from tests.truth import relative, string_ends, string_kernel, string_pairs

X = np.linspace(0, 1, 129)
PAIRS = torch.rand(2, 300, 1, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


def experiment(mu, seed=0):
    """With ends that are held at 0.01 and 0, so that u0 depends on mu too."""
    f, u = string_pairs(X, mu, seed=seed)
    return f, u + string_ends(X, mu, np.array([[0.01, 0]]))


def kernel_error(model, mu):
    truth = string_kernel(*PAIRS.numpy(), mu)[..., None]
    return relative(model.kernel(*PAIRS, mu=mu), truth)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """From three values, with the first resonance, at pi, between two of them."""
    path, mu = tmp_path_factory.mktemp("family") / "run", np.resize([1, 2.2, 4.2], 75)
    _, history = train(from_arrays(*experiment(mu), x=X, mu=mu, test=6), out=path)
    return path, load_model(path), history


@pytest.mark.parametrize("mu", [1, 1.6, 3.0, 3.7])
def test_g_and_u0_between_the_values(trained, mu):
    model, (f, u) = trained[1], experiment(np.full(4, mu), seed=1)
    assert model.low_rank.table("modes").shape[2] > 4  # no polynomial has a pole
    assert kernel_error(model, mu) < 2e-3
    assert relative(model.freeze(mu=mu)(f[:, None])[:, 0], u) < 1e-3


def test_the_error_bar_grows_across_a_resonance_and_is_warned_of(trained):
    _, model, history = trained
    shares = [
        model.kernel_std(*PAIRS, mu).norm() / model.kernel(*PAIRS, mu).norm() for mu in (2.2, 3)
    ]
    assert shares[1] > 20 * shares[0]
    assert ["across a resonance" in warning for warning in history["warnings"]] == [True]


def test_the_kernel_and_the_response_are_differentiable_in_mu(trained):
    model, step = trained[1], 1e-4
    mu = torch.tensor(1.7, dtype=torch.float64, requires_grad=True)
    (slope,) = torch.autograd.grad(model.kernel(*PAIRS, mu=mu).sum(), mu)
    ahead, behind = (string_kernel(*PAIRS.numpy(), 1.7 + h).sum() for h in (step, -step))
    assert float(slope) == pytest.approx((ahead - behind) / (2 * step), rel=1e-2)
    (f, ahead), (_, behind) = (experiment(np.array([1.7 + h])) for h in (step, -step))
    (slope,) = torch.autograd.grad(model(torch.tensor(f[:, None]), mu=mu).sum(), mu)
    assert float(slope) == pytest.approx((ahead - behind).sum() / (2 * step), rel=1e-2)


def test_a_batch_of_values_takes_one_sum(trained, monkeypatch):
    model, mu, calls = trained[1], np.array([1.2, 2.0, 2.7, 4.0]), []
    product = model.core.integral.sum.product
    monkeypatch.setattr(
        model.core.integral.sum, "product", lambda *a: calls.append(1) or product(*a)
    )
    f, u = experiment(mu)
    assert relative(model(f[:, None], mu=mu)[:, 0], u) < 1e-3
    assert len(calls) == 1


@pytest.mark.slow
def test_a_value_of_its_own_in_every_sample():
    mu = np.random.default_rng(0).uniform(0.5, 1.5, 75)
    model, history = train(from_arrays(*experiment(mu), x=X, mu=mu, test=3))
    assert not len(model.basis.nodes)
    assert history["solution_error"] < 2e-3
    assert kernel_error(model, 1.3) < 5e-3


def test_predict_needs_mu_and_warns_beyond_its_range(trained, gmgn, tmp_path):
    mu = np.array([1.5, 2, 2.5, 3.6, 4, 4.4])
    f, u = experiment(mu)
    arguments = "predict", trained[0], tmp_path / "f.npz", "--out", tmp_path / "u.npy", "--force"
    for extra, message in ({}, "has no mu"), ({"mu": mu[:4]}, "there are 6 samples"):
        np.savez(tmp_path / "f.npz", f=f, **extra)
        status, _, error = gmgn(*arguments)
        assert status != 0
        assert message in error
    np.savez(tmp_path / "f.npz", f=f, mu=mu)
    status, _, error = gmgn(*arguments)
    assert status == 0
    assert "mu = 4.4 is outside the trained range, [1, 4.2]" in error
    assert relative(np.load(tmp_path / "u.npy"), u) < 2e-3


def test_python_refuses_a_missing_or_misshapen_mu(trained):
    model = trained[1]
    with pytest.raises(InputError, match="Give mu"):
        model.freeze()
    with pytest.raises(InputError, match=r"shaped \(2,\)"):
        model.freeze(mu=[1, 2])
    with pytest.warns(UnfamiliarSourceWarning, match="outside the trained range"):
        model.freeze(mu=0.5)


@pytest.mark.parametrize("mu", [0.3, np.full(30, 0.3), 1 + X], ids=["one", "constant", "field"])
def test_a_mu_that_is_no_parameter_gives_a_plain_model(mu):
    tree = from_arrays(*string_pairs(X, np.zeros(30)), x=X, mu=mu)
    assert type(train(tree, overrides=["training.steps=2", "recipe=paper"])[0]) is GreenMGNet


def test_mu_follows_the_files_splits(tmp_path):
    mu = np.random.default_rng(0).random((30, 2))
    f, u = experiment(mu[:, 0])
    np.savez(tmp_path / "train.npz", f=f[:20], u=u[:20], mu=mu[:20].T)
    np.savez(tmp_path / "test.npz", f=f[20:], u=u[20:], mu=mu[20:].T)
    tree = open_dataset(tmp_path / "train.npz", tmp_path / "test.npz")
    assert np.array_equal(np.vstack([tree["train/mu"], tree["test/mu"]]), mu)


@given(st.integers(0, 99), st.integers(1, 2), st.integers(7, 12))
def test_the_spline_passes_through_its_values_and_is_exact_for_quadratics(seed, parameters, count):
    rng = np.random.default_rng(seed)
    values = 50 + rng.permuted(np.tile(np.arange(count), (parameters, 1)), axis=1).T * 0.3
    values, between = values + rng.uniform(0, 0.1, values.shape), 51 + rng.random((5, parameters))
    basis = ParameterBasis.through(values)
    assert np.allclose(basis(torch.tensor(values)), np.eye(count), atol=1e-6)
    found = basis(torch.tensor(between)).numpy() @ (values[:, 0] * values[:, -1])
    assert np.allclose(found, between[:, 0] * between[:, -1], rtol=1e-7)
