"""The simple methods that a user already has. Every run meets those that apply to its data.

Each is a function of the training pairs and their geometry. It gives what predicts u from f, or
None where it does not apply.
"""

from collections.abc import Callable

from gmgn_plugin.uncertainty.rivals.interpolation import fit_interpolation, fit_shifted_neighbours
from gmgn_plugin.uncertainty.rivals.mirrors import fit_mirrors
from gmgn_plugin.uncertainty.rivals.ridge import Predictor, fit_least_squares
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry

Rival = Callable[[Pairs, Geometry], Predictor | None]

RIDGE = "ridge regression"
RIVALS: dict[str, Rival] = {
    RIDGE: fit_least_squares,
    "interpolation of the matrix": fit_interpolation,
    "shifted neighbours": fit_shifted_neighbours,
    "a shifted kernel with mirrors": fit_mirrors,
}
