"""The search for modes, on its own: no steady kernel is trained here."""

import numpy as np
import pytest

from gmgn_plugin.fitting.memory.diagnostics import check_memory, resonances
from gmgn_plugin.fitting.memory.found import Found
from gmgn_plugin.fitting.memory.shapes import Smoother
from gmgn_problems import InputError, from_arrays
from gmgn_problems.store import from_tree
from tests.memory.systems import (
    DAMPING,
    RATES,
    SINES,
    TIMES,
    VIBRATING,
    X,
    noisy,
    receptance,
    records,
)
from tests.truth import relative

LINES = np.linspace(1, 35, 100)
SENSORS, TAPS = np.array([0.13, 0.44, 0.81]), np.arange(1, 12) / 12


def found_in(f, u, t=TIMES, **others):
    return Found.of(from_tree(from_arrays(f, u, t=t, **{"x": X, "test": 0} | others)))


def found_in_a_matrix(matrix, lines=LINES, **others):
    return Found.of(
        from_tree(from_arrays(matrix=matrix, x=SENSORS, y=TAPS, frequency=lines, **others))
    )


def error_of_the_steady_pairs(found, points=slice(None)):
    f, u = (part[:, 0] for part in found.steady_data.train)
    return relative(u, (f @ SINES.T / (len(X) - 1) / RATES @ SINES)[:, points])


UNEVEN = TIMES + 0.001 * np.sin(np.arange(len(TIMES)))
LONG = 0.005 * np.arange(900)


@pytest.mark.parametrize(
    ("count", "t", "at_rest"),
    [(6, TIMES, True), (6, TIMES, False), (6, UNEVEN, True), (1, LONG, False)],
    ids=["from rest", "not from rest", "uneven steps", "one long record"],
)
def test_a_rods_modes_leave_its_steady_pairs(count, t, at_rest):
    found = found_in(*records(count, t, at_rest=at_rest), t)
    assert (found.rows.signals.is_at_rest, found.rows.signals.hold) == (at_rest, "smooth")
    assert found.poles[:4] == pytest.approx(-RATES[:4], rel=1e-3)
    assert error_of_the_steady_pairs(found) < 1e-4
    assert not check_memory(found)


def test_three_sensors_show_the_modes_too():
    f, u = records(6)
    found = found_in(f, u[..., [5, 14, 25]], x=X[[5, 14, 25]], y=X)
    assert found.poles[:2] == pytest.approx(-RATES[:2], rel=1e-3)
    assert error_of_the_steady_pairs(found, [5, 14, 25]) < 1e-4


def test_noise_gaps_and_an_offset_add_no_mode():
    f, u = records(6)
    u = noisy(u, 0.01) + 5
    u[np.random.default_rng(0).random(u.shape) < 0.01] = np.nan
    found = found_in(f, u)
    assert len(found.poles) <= len(RATES)
    assert found.poles[:2] == pytest.approx(-RATES[:2], rel=0.01)
    assert not check_memory(found)


def test_vibration_in_time_gives_resonances():
    f, u = records(6, poles=VIBRATING, fastest=100)
    peaks = resonances(found_in(f, noisy(u, 0.003)))
    assert [p["frequency"] for p in peaks] == pytest.approx(abs(VIBRATING) / (2 * np.pi), rel=1e-3)
    assert [p["damping"] for p in peaks] == pytest.approx([DAMPING] * 6, rel=0.05)


def test_a_source_that_is_held_between_steps_is_known_for_that():
    f = np.random.default_rng(0).standard_normal((4, len(TIMES), len(RATES)))
    motions, decays = np.zeros(f.shape), np.exp(-RATES * TIMES[1])
    for n in range(1, len(TIMES)):
        motions[:, n] = decays * motions[:, n - 1] + (1 - decays) / RATES * f[:, n - 1]
    found = found_in(f @ SINES, motions @ SINES)
    assert found.rows.signals.hold == "constant"
    assert found.poles == pytest.approx(-RATES, rel=1e-3)


@pytest.mark.parametrize(("power", "response"), list(enumerate([None, "mobility", "accelerance"])))
def test_a_sweep_gives_each_resonance_once(power, response):
    lines = np.linspace(0, 35, 100)
    matrix = receptance(SENSORS, TAPS, lines) * (2j * np.pi * lines[:, None, None]) ** power
    matrix = noisy(matrix, 0.01)
    matrix[:, 1, 4] = np.nan
    found = found_in_a_matrix(matrix, lines, response=response)
    assert [p["frequency"] for p in resonances(found)] == pytest.approx([10, 20, 30], rel=1e-3)
    assert [p["damping"] for p in resonances(found)] == pytest.approx([0.01] * 3, rel=0.1)
    assert not check_memory(found)


def test_an_accelerances_noisy_lowest_lines_give_no_mode():
    lines = np.arange(1, 281) / 8
    matrix = noisy(receptance(SENSORS, TAPS, lines) * -(lines[:, None, None] ** 2), 0.005)
    found = found_in_a_matrix(matrix, lines, response="accelerance")
    assert abs(found.poles[0]) == pytest.approx(2 * np.pi * 10, rel=1e-3)


def drifting():
    f, u = records(6)
    return found_in(f, u * np.linspace(1, 1.3, 6)[:, None, None])


def too_coarse():
    return found_in(*records(6, 200 * TIMES, fastest=1), 200 * TIMES)


def too_short():
    return found_in(*records(6, TIMES / 12, fastest=600), TIMES / 12)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (drifting, "drifts or grows"),
        (lambda: found_in(*records(6, poles=np.r_[2, -RATES[1:]])), "drifts or grows"),
        (too_coarse, "too coarse"),
        (too_short, "too short"),
    ],
    ids=["drift", "growth", "coarse", "short"],
)
def test_a_bad_experiment_is_warned_of_with_its_cause(make, cause):
    assert cause in check_memory(make())[0]


def test_a_sweep_with_the_other_sign_is_refused():
    with pytest.raises(InputError, match="complex conjugate"):
        found_in_a_matrix(noisy(receptance(SENSORS, TAPS, LINES), 0.01).conj())


def test_a_shape_with_few_points_a_wave_is_not_taken_for_noise():
    points, between = np.linspace(0, 1, 13)[:, None], np.linspace(0.1, 0.9, 41)[:, None]
    smoother = Smoother(np.eye(13)[:, None], points, between, np.array([[0.0, 1.0]]))
    assert relative(smoother(np.cos(20 * points[:, 0]), 1e-8).values, np.cos(20 * between)) < 0.1


def test_a_shapes_variance_follows_its_error():
    points, between = np.linspace(0, 1, 20)[:, None], np.linspace(0.02, 0.98, 97)[:, None]
    smoother = Smoother(np.eye(20)[:, None], points, between, np.array([[0.0, 1.0]]))
    for level in 1e-4, 1e-2:
        shape = smoother(noisy(np.sin(7 * points[:, 0]), level), level**2 / 2)
        power = np.mean((shape.values - np.sin(7 * between)) ** 2)
        assert 1 / 3 < (shape.variance.mean() / power) ** 0.5 < 3
