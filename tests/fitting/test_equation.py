"""Finding the equation behind pairs on a line, and its G, against closed forms."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_bvp
from scipy.special import erfc

from benchmarks.experiments.calibration import experiment
from benchmarks.experiments.other_systems import from_kernel, smooth_sources, turning_point
from gmgn_plugin import GreenMGNet, load_model, train
from gmgn_plugin.kernels.equation import Equation, spline_basis
from gmgn_plugin.survey.equation.differences import Differences, Unknowns
from gmgn_plugin.survey.equation.search import find_equation
from gmgn_problems import InputError
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry, Grid
from gmgn_problems.store import to_tree
from tests.truth import relative

LINE = Grid([np.linspace(0, 1, 97)])


def screened(x, y, rate=90):
    """Of -u'' + rate^2 u = f, with u(0) = 0 and u'(1) = 0."""
    low, high = np.minimum(x, y), np.maximum(x, y)
    images = -np.expm1(-2 * rate * low) * (1 + np.exp(-2 * rate * (1 - high)))
    return np.exp(-rate * (high - low)) * images / (2 * rate * (1 + np.exp(-2 * rate)))


def drifting(x, y, rate):
    """Of -u'' + rate u' = f, with u zero at both walls."""
    low, high = np.minimum(x, y), np.maximum(x, y)
    walls = np.expm1(-rate * low) * np.expm1(-rate * (1 - high)) / -np.expm1(-rate)
    return np.exp(-rate * np.maximum(y - x, 0)) * walls / rate


def waving(x, y, rate):
    """Of -u'' - rate^2 u = f, with u zero at both walls."""
    low, high = np.minimum(x, y), np.maximum(x, y)
    return np.sin(rate * low) * np.sin(rate * (1 - high)) / (rate * np.sin(rate))


@settings(max_examples=5)
@given(rate=st.floats(1, 3000), half_waves=st.integers(0, 20))
def test_the_kernel_is_the_equations_green_function(rate, half_waves):
    wavenumber, zero = np.pi * (half_waves + 0.4), [0, 1]
    cases = [
        (screened, rate, [[0], [rate**2 / 4], [-1]], [zero, [1, 0]]),
        (drifting, rate, [[rate / 2], [0], [-1]], [zero, zero]),
        (waving, wavenumber, [[0], [-(wavenumber**2) / 4], [-1]], [zero, zero]),
    ]
    x = np.random.default_rng(0).beta(0.3, 0.3, 500)
    y = (x + np.random.default_rng(1).normal(size=500) / rate).clip(0, 1)
    for closed_form, parameter, coefficients, at_walls in cases:
        kernel = Equation(
            domain=[[0, 1]], coefficients=coefficients, at_walls=at_walls, precision="float64"
        )
        values = kernel(*(torch.tensor(t)[:, None] for t in (x, y))).detach().flatten().numpy()
        exact = closed_form(x, y, parameter)
        multiple = values @ exact / (values @ values)
        assert multiple > 0 and relative(multiple * values, exact) < 1e-4


def turning(small):
    """Of small u'' + x u' = f on [-1, 1], up to a constant. Splines of degree one are exact."""
    coefficients = [[1 / small, -1 / small], [0, 0], [1, 1]]
    network = {"kernel": "equation", "coefficients": coefficients}
    line = [np.linspace(-1, 1, 200)]
    return GreenMGNet(
        coordinates=line, network=network, quadrature="piecewise", precision="float64"
    )


def is_a_multiple(values, exact, tolerance):
    return relative(values * (values @ exact) / (values @ values), exact) < tolerance


def test_the_kernel_at_a_turning_point():
    small = 1e-4
    x, y = np.random.default_rng(0).uniform(-0.02, 0.02, (2, 500))
    low, high = np.sort([x, y], axis=0) / np.sqrt(2 * small)
    exact = erfc(-low) * erfc(high) * np.exp(y**2 / (2 * small))
    values = turning(small).kernel(*(torch.tensor(t)[:, None] for t in (x, y)))
    assert is_a_multiple(values.detach().flatten().numpy(), exact, 1e-4)


def test_the_layer_at_a_turning_point_is_integrated():
    small, x = 1e-4, np.linspace(-1, 1, 200)
    k = 6 * np.pi
    f = -small * k**2 * np.sin(k * x) + x * k * np.cos(k * x)
    assert is_a_multiple(turning(small).freeze()(f[None, None]).ravel(), np.sin(k * x), 1e-4)


def test_the_jacobian_is_the_change_of_the_responses():
    rng = np.random.default_rng(0)
    solver = Differences(2000, lambda t: np.cos(np.outer(t, [1, 4]) + 1), np.linspace(-1, 1, 70))
    unknowns = Unknowns(rng.normal(size=(3, 10)) + [[0], [9], [2]], np.array([[1, 0.5], [1, -2]]))
    step = 1e-4 * rng.normal(size=32)
    change = (solver.responses(unknowns.plus(step)) - solver.responses(unknowns.plus(-step))) / 2
    assert relative(np.vstack(list(solver.jacobian(unknowns))) @ step, change.ravel()) < 1e-4


def test_a_layer_thinner_than_a_cell_is_integrated():
    rate, x = 4000, np.linspace(0, 1, 101)
    network = {"kernel": "equation", "coefficients": [[rate / 2], [0], [-1]]}
    errors = {}
    for quadrature in "computed", "layered":
        model = GreenMGNet([101], network=network, quadrature=quadrature, precision="float64")
        u = model.freeze()(torch.ones(1, 1, 101, dtype=torch.float64)).flatten()
        errors[quadrature] = relative(u, x - np.exp(rate * (x - 1)))
    assert errors["layered"] < 1e-5 < 1e-3 < errors["computed"]


@pytest.mark.slow
@pytest.mark.parametrize("power", [1, 2])
def test_a_tiny_leading_coefficient_with_a_turning_point(power):
    history = train(to_tree(turning_point(power)))[1]
    assert history["chosen"]["kernel"] == "equation"
    assert history["solution_error"] < 4e-4 and history["kernel_error"] < 1e-3


@pytest.mark.slow
def test_a_kernel_too_narrow_for_the_series_comes_from_its_equation(tmp_path):
    data = from_kernel(screened, LINE, smooth_sources(30, 0.08))
    _, history = train(to_tree(data), out=tmp_path / "run")
    assert history["chosen"]["kernel"] == "equation" and len(history["loss"]) == 2
    assert history["kernel_error"] < 1e-4 and not history["warnings"]
    x = np.linspace(0, 1, 401)
    u = load_model(tmp_path / "run").freeze([401])(torch.ones(1, 1, 401)).flatten()
    assert relative(u, -np.expm1(-90 * x) / 90**2) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("overrides", [[], ["model.network.kernel=equation"]])
def test_an_error_of_g_below_the_rounding_of_u_is_still_estimated(overrides):
    _, history = train(to_tree(experiment("rod1d", "few")), overrides=overrides)
    assert history["chosen"]["kernel"] == "equation" and history["kernel_error"] < 1e-5
    assert 1 / 5 < history["kernel_uncertainty"] / history["kernel_error"] < 5


@settings(max_examples=3)
@given(
    drift=st.floats(-300, 300),
    loss=st.floats(0, 3000),
    leak=st.floats(0, 5),
    seed=st.integers(0, 9),
)
def test_the_coefficients_and_walls_of_an_equation_are_recovered(drift, loss, leak, seed):
    """The pairs come from SciPy's collocation, for u'' = drift t u' + loss u - f on [-1, 1]."""
    t, rng = np.linspace(-1, 1, 161), np.random.default_rng(seed)
    waves, phases = np.linspace(1, 16, 10), rng.uniform(0, 6, 10)

    def response(wave, phase):
        def slopes(t, u):
            return u[1], drift * t * u[1] + (1 + loss) * u[0] - np.sin(wave * t + phase)

        def walls(left, right):
            return left[0], right[1] + leak * right[0]

        return solve_bvp(slopes, walls, t, np.zeros((2, len(t))), tol=1e-8, max_nodes=10**5).sol(t)

    u = np.array([response(*pair)[0] for pair in zip(waves, phases, strict=True)])
    f = np.sin(np.outer(waves, t) + phases[:, None])
    found = find_equation(Pairs(f[:, None], u[:, None]), Geometry.on(Grid([t])), False)
    p, q, _ = (
        found.options["coefficients"] @ spline_basis(t, len(found.options["coefficients"][0])).T
    )
    assert relative(np.r_[p, q], np.r_[drift * t, 1 + loss + 0 * t]) < 1e-3
    np.testing.assert_allclose(found.options["at_walls"], [[0, 1], [1, -leak]], atol=1e-2)


def test_no_equation_is_claimed_where_there_is_none_or_it_cannot_show():
    blurred = from_kernel(lambda x, y: np.exp(-30 * (x - y) ** 2), LINE, smooth_sources(30, 0.08))
    assert find_equation(blurred.train, blurred.geometry, True) is None
    with pytest.raises(InputError, match="These do not"):
        train(to_tree(blurred), overrides=["model.network.kernel=equation"])

    data = from_kernel(screened, LINE, smooth_sources(30, 0.08))
    assert find_equation(data.train, data.geometry, True) is not None
    mixtures = np.random.default_rng(0).normal(size=(30, 3))
    three_shapes = Pairs(*(np.tensordot(mixtures, part[:3], 1) for part in data.train))
    assert find_equation(three_shapes, data.geometry, True) is None
