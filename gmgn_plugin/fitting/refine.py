"""Makes the fast sum accurate enough that its own error does not limit the fit, and no more so.

The error is measured against the dense sum on a few rows, so nothing has to be frozen. Of the
settings that are accurate enough, the one with the fewest kernel values is taken.
"""

from itertools import product

from gmgn_plugin.fitting.task import Task
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integral import COMPRESSED_PAIRS, Integral
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.grid.hierarchy import CORRECTION_RANGE, default_levels
from gmgn_plugin.survey.noise import MOSTLY_NOISE
from gmgn_plugin.uncertainty.residuals import residuals_of
from gmgn_plugin.uncertainty.sum_error import Probe
from gmgn_problems.errors import InputError

# The most kernel values that freezing may need.
AFFORDABLE_PAIRS = 1e8
RANGES = (3, 4, 5, 6, 8, 11, 16, 28)
# MLMI's error may be this share of the model's: once trained, and while the model's still falls.
SHARE_TRAINED = 0.3
SHARE_IN_TRAINING = 0.05
SHARE_OF_NOISE = 0.02  # of their noise, many readings leave about this much in a model
ROUNDING = 1e-6
TOLERANCES = (2e-7, 3e-3)  # the least and the most for a frozen operator


def refine_sum(
    model: GreenModel, task: Task, is_trained: bool, unseen: float = 0.0
) -> tuple[int, int]:
    """Its levels and range. Until it is trained, only training's rows have to be accurate.

    `unseen` is an error in u that new samples have, and the fitted ones do not.
    """
    if not model.levels or task.settings.model.fixes_the_sum:
        return model.levels, model.correction_range
    probe = Probe(model, task.pairs)
    # A frozen sum cannot subtract the kernel's shape, as training does. But on a mesh this sum is
    # never frozen.
    subtracts = not is_trained or model.geometry.mesh is not None
    # Rows interpolate in y alone, but a small plane is frozen by this sum, which does so in x too.
    is_small = model.geometry.dim == 2 and model.geometry.all_pairs <= COMPRESSED_PAIRS
    is_frozen_as_it_is = is_small and not subtracts
    exact = probe.response(model.integral.dense())
    misfit = probe.size(exact - probe.u)
    is_noise = task.survey.noise > MOSTLY_NOISE * misfit
    error = SHARE_OF_NOISE * misfit if is_noise else max(misfit, unseen, ROUNDING)
    allowed = error * (SHARE_TRAINED if is_trained else SHARE_IN_TRAINING)
    errors = {}
    for summation in _sums(model, is_trained):
        setting = summation.settings[:2]
        integral = Integral(summation, model.integral.quadrature)
        response = (
            probe.whole(integral) if is_frozen_as_it_is else probe.response(integral, subtracts)
        )
        errors[setting] = probe.size(response - exact)
        if errors[setting] <= allowed:
            break
    return min(errors, key=errors.__getitem__)


def frozen_tolerance(model: GreenModel, task: Task, unseen: float) -> float | None:
    """As coarse as the model's own error allows. None where a tree does not suit the kernel."""
    geometry = model.geometry
    # Beyond 1D, AugNN's two pieces meet far from the diagonal too, which suits only a grid.
    is_smooth = geometry.dim == 1 or model.network.has_shape
    # In 3D a tree's near blocks hold more pairs than a grid's bands.
    suits_the_grid = is_smooth and geometry.sensors is None and geometry.dim < 3
    if task.settings.model.fixes_the_sum or not (geometry.mesh or suits_the_grid):
        return model.integral.tolerance
    residuals = residuals_of(model, task.pairs, task.survey.centred)
    error = max(residuals.smooth, SHARE_TRAINED * unseen, SHARE_OF_NOISE * residuals.noise)
    return min(max(error, TOLERANCES[0]), TOLERANCES[1])


def _sums(model: GreenModel, trained: bool) -> list[Sum]:
    """The model's own, and wider ones that can be afforded, cheapest first."""
    levels, m, order = model.integral.sum.settings[:3]
    if trained:  # training may have used a leaner one than any frozen operator should
        levels = min(levels, default_levels(model.geometry.sources))
        m = max(m, CORRECTION_RANGE[model.geometry.dim])
    sums = [build_sum(model.geometry, levels, m, order)]
    # On a mesh the range is only for single rows: the frozen operator has its tolerance.
    widest = 3 * CORRECTION_RANGE[model.geometry.dim] if model.geometry.mesh else 4 * m
    ranges = [m, *(wider for wider in RANGES if m < wider <= widest)]
    for fewer, wider in product(range(max(0, levels - 2), levels + 1), ranges):
        if (fewer, wider) == (levels, m) or (fewer == 0 and wider > m):
            continue
        try:
            summation = build_sum(model.geometry, fewer, wider, order)
        except InputError:  # too large for memory
            continue
        if summation.pairs <= AFFORDABLE_PAIRS or (model.geometry.mesh and fewer):
            sums.append(summation)
    return sorted(sums, key=lambda wider: wider.pairs if trained else wider.pairs_per_row)
