"""The one rule that ranks candidates, on residuals that are made up."""

import torch
from hypothesis import given
from hypothesis import strategies as st

from gmgn_plugin.fitting.candidate import Candidate, Parts
from gmgn_plugin.fitting.trials import Trial, best

GENERATOR = torch.Generator().manual_seed(0)
SMOOTH = (torch.randn(20, 1, 1, generator=GENERATOR) * 9 * torch.linspace(0, 1, 500)).sin()
NOISE = torch.randn(20, 1, 500, generator=GENERATOR)


def trial(name, residuals, **fields):
    return Trial(Candidate(name, Parts(), **fields), None, residuals)


def winner(*trials):
    return best(list(trials)).candidate.name


def test_freedom_must_pay_for_itself():
    free = trial("free", 0.01 * SMOOTH, freedom=2)
    assert winner(trial("plain", 0.019 * SMOOTH), free) == "plain"
    assert winner(trial("plain", 0.021 * SMOOTH), free) == "free"


def test_noise_that_all_leave_does_not_hide_a_difference():
    free = trial("free", 0.1 * NOISE, freedom=2)
    assert winner(trial("plain", 0.1 * NOISE + 0.005 * SMOOTH), free) == "plain"
    assert winner(trial("plain", 0.1 * NOISE + 0.07 * SMOOTH), free) == "free"


def test_a_network_will_still_gain_and_a_solve_will_not():
    network = trial("network", 1e-2 * SMOOTH)
    assert winner(trial("solve", 2e-3 * SMOOTH, effort=0), network) == "network"
    assert winner(trial("solve", 5e-4 * SMOOTH, effort=0), network) == "solve"


def test_what_rivals_leave_open_counts_against_an_equal_fit():
    doubtful = trial("doubtful", 0.1 * NOISE, effort=0, rival_distance=0.1)
    assert winner(doubtful, trial("network", 0.1 * NOISE, freedom=2)) == "network"


def test_if_all_fail_the_freest_network_wins():
    assert winner(trial("plain", 1.1 * SMOOTH), trial("free", 1.2 * SMOOTH, freedom=2)) == "free"


@given(st.lists(st.floats(1e-4, 0.3), min_size=2, max_size=5, unique=True))
def test_among_equals_the_least_error_wins_in_any_order(errors):
    trials = [trial(error, error * SMOOTH.double()) for error in errors]
    assert winner(*trials) == winner(*trials[::-1]) == min(errors)
