import numpy as np

from gmgn_plugin.uncertainty.rivals.ridge import fit_least_squares
from gmgn_problems.dataset import Pairs
from tests.truth import relative, sine_pairs

X = np.linspace(0, 1, 97)


def test_least_squares_is_exact_within_the_span_of_its_samples():
    f, u = (part[:, None] for part in sine_pairs(50, X))
    assert relative(fit_least_squares(Pairs(f[:40], u[:40] + X))(f[40:]), u[40:] + X) < 1e-9
