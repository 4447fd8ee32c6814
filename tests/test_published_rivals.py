"""A rival that was broken would flatter the published comparison."""

import numpy as np
import pytest

from benchmarks.experiments.baselines import local_equation
from benchmarks.experiments.baselines.base import flat
from benchmarks.experiments.own_loop import drifting
from gmgn_problems.loading import as_dataset
from tests.truth import relative


@pytest.mark.slow
@pytest.mark.parametrize("refines", [False, True])
def test_the_local_equation_is_found_from_noisy_pairs(refines, monkeypatch):
    monkeypatch.setattr(local_equation, "SIZES", ((10, 1), (16, 7)))
    data = as_dataset(drifting(grid=25, train=40, test=4, length_scale=0.4, noise=1e-3))
    found = local_equation.fit_equation(data.train, data.geometry, refines)
    x = np.linspace(0.2, 0.8, 7)
    a11, a12, a22, b1, b2, _ = found.coefficients(x, x)
    conductivity = 1 + np.outer(np.sin(2 * np.pi * x), np.cos(np.pi * x)) / 2
    assert found.is_held and abs(a12).max() < 0.02
    assert relative(a11, conductivity) < 0.02 and relative(a22, conductivity) < 0.02
    assert abs(b1 - 4).max() < 0.3 and abs(b2 - (2 - 4 * x)[:, None]).max() < 0.3
    assert relative(found.predict(data.test.f, data.geometry, 24), flat(data.test.u)) < 3e-3
