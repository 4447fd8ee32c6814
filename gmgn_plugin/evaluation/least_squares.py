"""The baseline with no network: one matrix, fitted by ridge regression.

    A = argmin |U - F A^T|^2 + lambda |A|^2

lambda, and whether to fit an offset too, are chosen on the last fifth of the training pairs.
"""

from collections.abc import Callable

import numpy as np

from gmgn_plugin.evaluation.metrics import solution_error
from gmgn_problems.dataset import Pairs

Predictor = Callable[[np.ndarray], np.ndarray]
MAX_SAMPLES = 1000


def _ridge(f: np.ndarray, u: np.ndarray, offset: bool) -> Callable[[float], Predictor]:
    f_mean, u_mean = (f.mean(0), u.mean(0)) if offset else (0, 0)
    scale = np.sqrt(np.mean(np.abs(f) ** 2, (0, *range(2, f.ndim)), keepdims=True))
    scale[scale == 0] = 1
    left, values, right = np.linalg.svd(((f - f_mean) / scale).reshape(len(f), -1), False)
    responses = left.conj().T @ (u - u_mean).reshape(len(u), -1)

    def with_damping(damping: float) -> Predictor:
        inverse = values / (values**2 + (damping * values[0]) ** 2 + 1e-300)

        def predict(new: np.ndarray) -> np.ndarray:
            coefficients = ((new - f_mean) / scale).reshape(len(new), -1) @ right.conj().T * inverse
            return (coefficients @ responses).reshape(-1, *u.shape[1:]) + u_mean

        return predict

    return with_damping


def fit_least_squares(pairs: Pairs) -> Predictor | None:
    """None where the method does not apply: with missing readings, or under five samples."""
    f, u = (part[:MAX_SAMPLES].astype(np.result_type(part, float)) for part in pairs)
    if len(f) < 5 or np.isnan(u).any():
        return None
    kept = len(f) - len(f) // 5
    errors = {}
    for offset in (False, True):
        fit = _ridge(f[:kept], u[:kept], offset)
        for damping in np.logspace(-12, 0, 25):
            errors[offset, damping] = solution_error(fit(damping)(f[kept:]), u[kept:])
    offset, damping = min(errors, key=errors.__getitem__)
    return _ridge(f, u, offset)(damping)
