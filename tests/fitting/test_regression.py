"""The one Bayesian regression, against the textbook's formulas written out in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmgn_plugin.regression import Regression
from tests.truth import relative

SIZES = st.integers(2, 9)


def problem(seed, samples, weights, is_complex=False):
    rng = np.random.default_rng(seed)
    parts = [1, 1j * is_complex] if is_complex else [1, 0]
    return rng.normal(size=(samples, weights, 2)) @ parts, rng.normal(size=(samples, 2, 2)) @ parts


def ridge(features, targets, damping):
    adjoint = features.conj().T
    return np.linalg.solve(adjoint @ features + damping * np.eye(len(adjoint)), adjoint @ targets)


@given(st.integers(0, 99), SIZES, SIZES, st.booleans(), st.floats(1e-3, 10))
def test_the_weights_the_misfit_and_each_sample_left_out(seed, samples, size, is_complex, damping):
    features, targets = problem(seed, samples, size, is_complex)
    regression, weights = Regression.of(features, targets), ridge(features, targets, damping)
    assert relative(regression.weights(damping), weights) < 1e-9
    misfit = np.linalg.norm(targets - features @ weights) ** 2
    assert regression.misfit(damping) == pytest.approx(misfit, abs=1e-10)
    others = ~np.eye(samples, dtype=bool)
    refitted = [features[k] @ ridge(features[o], targets[o], damping) for k, o in enumerate(others)]
    assert relative(regression.left_out(damping), targets - np.array(refitted)) < 1e-7


@given(st.integers(0, 99), SIZES, SIZES, st.floats(1e-2, 10))
def test_the_evidence_is_that_of_the_targets_own_covariance(seed, samples, size, damping):
    features, targets = problem(seed, samples, size)
    target = targets[:, 0]
    covariance = np.eye(samples) + features @ features.T / damping
    normal = features.T @ features, features.T @ target, target @ target
    for found in Regression.of(features, target[:, None]), Regression.of_normal_equations(*normal):
        assert found.penalised(damping) == pytest.approx(
            target @ np.linalg.solve(covariance, target)
        )
        assert found.log_determinant(damping) == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_draws_have_the_posteriors_covariance():
    features, targets = problem(0, 9, 4)
    draws = Regression.of(features, targets).draws(0.5, noise=0.1, count=40_000)
    exact = 0.1**2 * np.linalg.inv(features.T @ features + 0.5 * np.eye(4))
    assert relative(np.cov(draws), exact) < 0.03
