"""A bank of filters: ridge regression of u on f, and on its lags at some fixed poles.

The bank and the damping are chosen on the last rows. Rows that were left out one by one would
choose too little damping, as their neighbours in time stand in for them.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from gmgn_plugin.regression import Regression

MOST_FEATURES = 900
DAMPINGS = np.logspace(-14, -2, 13)  # of the features' largest power
CHECKED = 0.2  # of the rows

# From a pole and columns of inputs to real columns, at the rows that count; None is no filter.
Filter = Callable[[complex | None, np.ndarray], np.ndarray]
Split = tuple[Filter, np.ndarray]  # with its inputs: (row, column)


def bank_of_filters(
    banks: list[list[complex]], train: Split, u: np.ndarray, test: Split
) -> np.ndarray:
    """u at the test rows, by the best of these lists of poles."""
    inputs = train[1][:: -(-len(train[1]) // 4000)]
    _, sizes, directions = np.linalg.svd(inputs, full_matrices=False)
    directions = directions[sizes > 1e-7 * sizes[0]]

    def features(poles: list[complex], apply: Filter, f: np.ndarray) -> np.ndarray:
        filters = 1 + sum(1 + bool(pole.imag) for pole in poles)
        strongest = f @ directions[: MOST_FEATURES // filters].T
        return np.hstack([apply(pole, strongest) for pole in (None, *poles)])

    first = round((1 - CHECKED) * len(u))
    errors: dict[tuple[int, float], Any] = {}
    for k, poles in enumerate(banks):
        known = features(poles, *train)
        guess = _ridge(known[:first], u[:first], known[first:])
        errors |= {key: np.linalg.norm(guess(key[1]) - u[first:]) for key in product([k], DAMPINGS)}
    k, damping = min(errors, key=errors.__getitem__)
    return _ridge(features(banks[k], *train), u, features(banks[k], *test))(damping)


def _ridge(known: np.ndarray, u: np.ndarray, wanted: np.ndarray) -> Callable[[float], np.ndarray]:
    """From a damping to the prediction, with an intercept."""
    centred = known - known.mean(0)
    fit = Regression.of_normal_equations(centred.T @ centred, centred.T @ u, float(np.sum(u**2)))
    new = wanted - known.mean(0)
    return lambda share: new @ fit.weights(share * fit.values.max() ** 2) + u.mean(0)
