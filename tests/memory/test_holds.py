import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lsim

from gmgn_plugin.models.terms.holds import HOLDS, Clock

POLES = st.builds(complex, st.floats(-1e4, -1e-3), st.sampled_from([0, 3.0, -70.0, 2e3]))


@pytest.mark.parametrize(("hold", "is_linear"), [("linear", True), ("constant", False)])
@pytest.mark.parametrize("rate", [0.01, 3, 400])
def test_a_lag_is_what_scipy_simulates(hold, is_linear, rate):
    t, f = np.arange(50) / 20, np.random.default_rng(0).standard_normal(50)
    clock = Clock(t, hold)
    z = lsim(([rate], [1, rate]), f, t, interp=is_linear)[1]
    assert clock.lag(complex(-rate), f) + clock.held(f) == pytest.approx(z, abs=1e-10)


@pytest.mark.parametrize(("hold", "order"), [("linear", 2), ("smooth", 7), ("backward", 1)])
def test_each_hold_has_its_order_on_uneven_steps(hold, order):
    pole = -2 + 5j

    def error(count):
        t = np.linspace(0, 1, count) + 0.1 * np.sin(np.linspace(0, 3, count))
        clock, f = Clock(t, hold, causal=False), np.exp(4 * t)
        exact = -pole / (4 - pole) * (f - np.exp(pole * t))
        return abs(clock.lag(pole, f) + clock.held(f) - exact)[-1]

    assert np.log2(error(41) / error(81)) == pytest.approx(order, abs=0.4)


@given(st.sampled_from(list(HOLDS)), POLES, st.integers(1, 29), st.booleans())
def test_no_later_value_counts(hold, pole, now, is_even):
    rng = np.random.default_rng(now)
    t = np.cumsum(np.ones(30) if is_even else rng.uniform(0.5, 1.5, 30)) / 100
    f = rng.standard_normal(30)
    other = np.r_[f[:now], rng.standard_normal(30 - now)]
    first, second = (Clock(t, hold).lag(pole, signal) for signal in (f, other))
    assert np.array_equal(first[:now], second[:now])
