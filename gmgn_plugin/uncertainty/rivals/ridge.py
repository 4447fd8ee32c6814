"""One matrix, fitted by ridge regression.

    A = argmin |U - F A^T|^2 + lambda |A|^2

Leaving each sample out in turn chooses lambda, and whether to fit an offset too.
"""

from collections.abc import Callable

import numpy as np

from gmgn_plugin.models.calibration import filled
from gmgn_plugin.regression import Regression
from gmgn_plugin.survey.spread import spread, spread_indices
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry

Predictor = Callable[[np.ndarray], np.ndarray]
MOST_SAMPLES = 1000
DAMPINGS = np.logspace(-24, 0, 25)


def _ridge(f: np.ndarray, u: np.ndarray, offset: bool) -> tuple[float, Predictor]:
    """With the mean relative error of the samples left out."""
    f_mean = offset * f.mean(0)
    u_mean = offset * u.mean(0)
    scale = np.sqrt(np.mean(np.abs(f) ** 2, (0, *range(2, f.ndim)), keepdims=True))
    scale[scale == 0] = 1

    def features(sources: np.ndarray) -> np.ndarray:
        return ((sources - f_mean) / scale).reshape(len(sources), -1)

    # Centred samples add up to zero, so one of them would give away any that is left out.
    kept = len(f) - offset
    table = u.reshape(len(u), -1)[:kept]
    judged = spread_indices(table.shape[1])
    regression = Regression.of(features(f[:kept]), table[:, judged] - u_mean.ravel()[judged])
    sizes = np.linalg.norm(table[:, judged], axis=1)
    sizes[sizes == 0] = np.inf
    error, damping = min(
        (np.mean(np.linalg.norm(regression.left_out(damping), axis=1) / sizes), damping)
        for damping in regression.dampings(DAMPINGS)
    )
    into, out_of = regression.factors(damping, table - u_mean.ravel())
    return error, lambda new: (features(new) @ into @ out_of).reshape(-1, *u.shape[1:]) + u_mean


def fit_least_squares(pairs: Pairs, geometry: Geometry) -> Predictor | None:
    """None with under five samples. A missing reading is filled in from its neighbours."""
    f, u = (np.asarray(part, np.result_type(part, float)) for part in spread(pairs, MOST_SAMPLES))
    if len(f) < 5:
        return None
    if np.isnan(u).any() or not geometry.outputs.inside.all():  # a copy may be very large
        u = filled(u, geometry.outputs)
    return min((_ridge(f, u, offset) for offset in (False, True)), key=lambda fit: fit[0])[1]
