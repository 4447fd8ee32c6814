"""Kernels whose peak on the diagonal is not the logarithm that the series has."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.experiments.ablation_on_a_line import narrow_peak, with_noise
from benchmarks.experiments.other_systems import power_law
from gmgn_plugin import load_model, train
from gmgn_plugin.fitting.candidates import powers
from gmgn_plugin.kernels.series import Series
from gmgn_problems import InputError, generate
from gmgn_problems.store import to_tree
from tests.fitting.tasks import is_right_or_warned_of


@given(exponent=st.floats(0.1, 1.9) | st.floats(-0.9, -1e-6))
def test_the_series_power_is_the_closed_form(exponent):
    kernel = Series(degree=2, exponent=exponent, precision="float64")
    x, y = torch.tensor([[-0.5], [0.7], [0.2]]).double(), torch.full((3, 1), 0.2).double()
    factor = kernel.polynomials_and_factors(x, y, 2)[2][:, 2]
    finite = slice(None) if exponent > 0 else slice(2)
    expected = (abs(x - y).ravel()[finite] ** exponent - 1) / exponent
    assert torch.allclose(factor[finite], expected) and factor.isfinite().all()


def test_a_power_that_is_not_integrable_is_refused():
    with pytest.raises(InputError, match="integrable"):
        Series(exponent=-1)


@pytest.mark.slow
@pytest.mark.parametrize("is_surveyed", [True, False])
def test_a_fractional_power_is_found_and_stored(is_surveyed, tmp_path, monkeypatch):
    tried, solve = [], powers._solve
    monkeypatch.setattr(powers, "_solve", lambda *given: tried.append(given[2]) or solve(*given))
    if not is_surveyed:
        monkeypatch.setattr("gmgn_plugin.survey.survey.find_strength", lambda *given: None)
    _, history = train(to_tree(power_law(0.45, samples=30)), out=tmp_path / "run")
    assert (max(tried) < 0.5) == is_surveyed
    model = load_model(tmp_path / "run")
    assert model.network.exponent == pytest.approx(0.45, abs=0.01)
    assert history["kernel_error"] < 3e-4 and not history["warnings"]
    # Closer to the diagonal than the grid's spacing, where no pair has a reading.
    x, y = torch.tensor([[0.501]]), torch.tensor([[0.5]])
    assert model.kernel(x, y).item() == pytest.approx(1e-3**0.45 * 1.125, abs=1e-3)


def is_estimated(history):
    return 1 / 5 < history["kernel_uncertainty"] / history["kernel_error"] < 5


@pytest.mark.slow
def test_a_peak_whose_shape_the_noise_hides_is_warned_of():
    model, history = train(to_tree(with_noise(power_law(-0.5, points=129), 0.03)))
    assert model.network.is_singular and not model.network.exponent
    assert is_right_or_warned_of(history, "a peak at y = x", within=5)
    assert ("sharper" in history["advice"]) == bool(history["warnings"])


@pytest.mark.slow
def test_a_narrow_peak_under_noise_gets_the_decaying_shape(monkeypatch):
    examined, examine = [], powers.examine_singularity
    monkeypatch.setattr(powers, "examine_singularity", lambda *a: examined.append(a) or examine(*a))
    _, history = train(to_tree(with_noise(narrow_peak(129), 0.03)))
    assert examined and history["chosen"]["kernel"] == "decaying"
    assert history["kernel_error"] < 0.02 and is_estimated(history)


@pytest.mark.slow
def test_a_peak_that_is_narrower_than_a_cell_is_right_or_warned_of():
    data = generate("schrodinger1d", grid=65, train=30, test=5, noise=0.03, length_scale=0.05)
    assert is_right_or_warned_of(train(data)[1], "narrower than the sources show", within=4)
