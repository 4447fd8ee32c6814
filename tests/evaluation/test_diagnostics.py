import numpy as np
import pytest

from gmgn_plugin import GreenMGNet, train
from gmgn_plugin.evaluation import sum_error
from gmgn_plugin.evaluation.diagnostics import check_data, check_fit
from gmgn_plugin.evaluation.reciprocity import is_reciprocal
from gmgn_problems import generate
from gmgn_problems.loading import as_dataset
from tests.truth import sine_pairs

X = np.linspace(0, 1, 97)


def test_reciprocity_is_seen_through_noise_and_not_invented():
    f, u = sine_pairs(40, X)
    noisy, skewed = as_dataset(generate("airy1d", noise=0.01)), as_dataset(f, u * (1 + 0.01 * X))
    assert is_reciprocal(noisy.train, noisy.geometry)
    assert not is_reciprocal(skewed.train, skewed.geometry)


@pytest.mark.parametrize(
    ("grid", "gap", "warns"), [([17], 4e-4, True), ([17, 17], 4e-4, False), ([17, 17], 2e-3, True)]
)
def test_mlmis_error_raises_a_warning_only_where_it_is_large(grid, gap, warns, monkeypatch):
    monkeypatch.setattr(sum_error, "measure", lambda *_: sum_error.Errors(gap, gap))
    model = GreenMGNet(grid, levels=1)
    data = as_dataset(generate(f"poisson{len(grid)}d", grid=17, train=4, test=4))
    assert any("MLMI" in line for line in check_fit(model, model.freeze(), data)) == warns


def test_a_poor_fit_is_reported():
    f, u = sine_pairs(30, X)
    assert "fit is poor" in train(f, u[::-1], overrides=["training.steps=30"])[1]["warnings"][-1]


@pytest.mark.parametrize("noise", [0, 0.01, 0.2])
@pytest.mark.parametrize("samples", [20, 100, 300])
def test_linear_data_raise_no_warning_however_noisy_or_few(noise, samples):
    assert not check_data(as_dataset(generate("airy1d", train=samples, noise=noise)))


def test_nonlinear_data_and_poor_forcings_are_reported():
    f, u = sine_pairs(80, X)
    assert "do not look linear" in check_data(as_dataset(f, u + 5 * u**3))[0]
    assert "span only 6" in check_data(as_dataset(*sine_pairs(80, X, modes=6)))[0]


def test_only_the_two_doubtful_public_files_raise_a_warning(greenlearning):
    found = {path.stem: check_data(as_dataset(path)) for path in greenlearning.glob("*.mat")}
    assert "do not look linear" in found.pop("cubic_helmholtz")[0]
    assert "too few to determine" in found.pop("biharmonic")[0]
    assert len(found) == 10 and not any(found.values())
