"""Makes the fast sum accurate enough that its own error does not limit the fit, and no more so.

The error is measured against the dense sum on a few rows, so nothing has to be frozen. Of the
settings that are accurate enough, the one with the fewest kernel values is taken.
"""

from collections.abc import Iterator
from itertools import product
from operator import attrgetter
from typing import NamedTuple

from gmgn_plugin.fitting.candidate import origin_of
from gmgn_plugin.fitting.solves.rest import Compressed
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.integral import COMPRESSED_PAIRS, Integral
from gmgn_plugin.operators.sums import build_sum
from gmgn_plugin.operators.sums.base import Sum
from gmgn_plugin.operators.sums.grid.hierarchy import CORRECTION_RANGE, default_levels
from gmgn_plugin.operators.sums.tree.multilevel import TreeMLMI
from gmgn_plugin.survey.noise import MOSTLY_NOISE
from gmgn_plugin.uncertainty.residuals import Residuals, residuals_of
from gmgn_plugin.uncertainty.sum_error import Probe
from gmgn_problems.errors import InputError

# The most kernel values that freezing may need.
AFFORDABLE_PAIRS = 1e8
SMALL_PAIRS = 2 * COMPRESSED_PAIRS
RANGES = (3, 4, 5, 6, 7, 8, 11, 16, 28)
HIGH_ORDER = 6  # on a plane, it needs fewer pairs than cubics once the range is wide
SHARE_OF_NOISE = 0.02  # of their noise, many readings leave about this much in a model
ROUNDING = 1e-6
# Smooth sources feel only a part of a frozen operator's error. What they feel may be this share of
# the model's error in u, but the tolerance is at most so many times that, by dimension.
FELT_SHARE = 0.6
TOLERANCE_PER_ERROR = {1: 1.0, 2: 2.5, 3: 2.5}
ROUGH_POINTS = 100  # show the size of a model's error
NEEDLESS = 8  # an operator that is this much finer than it need be is made again
TOLERANCES = (2e-7, 3e-3)  # the least and the most for a frozen operator


class Purpose(NamedTuple):
    share: float  # of the model's error, that MLMI's own may be
    is_whole: bool  # or else only single rows are taken, which subtract the kernel's shape
    may_be_lean: bool = False  # beyond the default, as in a trial


AFTER_A_TRIAL = Purpose(0.25, is_whole=False, may_be_lean=True)  # the cool-down refines it again
TRAINING = Purpose(0.05, is_whole=False, may_be_lean=True)  # the model's error still falls
SOLVING = Purpose(0.3, is_whole=False)
SOLVING_BOTH_WAYS = Purpose(0.05, is_whole=False)  # which leaves less, and needs a symmetric error
PREDICTING = Purpose(0.3, is_whole=True)
BESIDE_A_TOLERANCE = Purpose(0.5, is_whole=True)  # to which the model is frozen instead


def refine_sum(
    model: GreenModel, task: Task, purpose: Purpose, unseen: float = 0.0
) -> tuple[int, int, int]:
    """Its levels, range and order. New samples have the error `unseen`, and fitted ones not."""
    if not model.levels or task.settings.model.fixes_the_sum:
        return model.integral.sum.settings[:3]
    probe = Probe(model, task.pairs)
    # Rows interpolate in y alone, and the whole sum in x too. On a small plane it is cheap to try.
    is_small = model.geometry.dim == 2 and model.geometry.all_pairs <= SMALL_PAIRS
    exact = probe.response(model.integral.dense())
    misfit = probe.size(exact - probe.u)
    # The survey's estimate is an upper one, which a very good fit to clean pairs gets below.
    is_noise = task.survey.noise > MOSTLY_NOISE * misfit
    is_noise = is_noise and _residuals(model, task).noise > MOSTLY_NOISE * misfit
    error = SHARE_OF_NOISE * misfit if is_noise else max(misfit, unseen, ROUNDING)
    allowed = purpose.share * error
    errors = {}
    for summation in _sums(model, task, purpose):
        setting = summation.settings[:3]
        integral = Integral(summation, model.integral.quadrature)
        if purpose.is_whole and is_small:
            response = probe.whole(integral)
        else:
            response = probe.response(integral, subtract_shape=not purpose.is_whole)
        errors[setting] = probe.size(response - exact)
        if errors[setting] <= allowed:
            break
    return min(errors, key=errors.__getitem__)


def settle_the_sum(
    model: GreenModel, task: Task, unseen: float = 0.0, made: Compressed | None = None
) -> Factors | None:
    """Sets the sum and the tolerance of a finished model. Gives the factors `made`, if they do."""
    geometry = model.geometry
    # Beyond 1D, AugNN's two pieces meet far from the diagonal too, which suits only a grid.
    is_smooth = geometry.dim == 1 or model.network.has_shape
    # In 3D a tree's near blocks hold more pairs than a grid's bands.
    suits_the_grid = is_smooth and geometry.sensors is None and geometry.dim < 3
    is_open = not task.settings.model.fixes_the_sum and bool(geometry.mesh or suits_the_grid)
    is_compressed = is_open and geometry.all_pairs > COMPRESSED_PAIRS
    purpose = BESIDE_A_TOLERANCE if is_compressed and geometry.dim > 1 else PREDICTING
    model.use_sum(*refine_sum(model, task, purpose, unseen))
    if not is_open:
        return None
    residuals = _residuals(model, task)
    error = max(residuals.smooth, PREDICTING.share * unseen, SHARE_OF_NOISE * residuals.noise)
    felt = max(Probe(model, task.pairs).share_of_white_noise(), ROUNDING)
    per_error = min(TOLERANCE_PER_ERROR[geometry.dim], FELT_SHARE / felt)
    tolerance = min(max(per_error * error, TOLERANCES[0]), TOLERANCES[1])
    origin_of(model).is_graded = geometry.dim > 1  # on a line, clusters have too few members
    # Tables have made up for the error of the factors that they were fitted to.
    if made and is_compressed and tolerance < NEEDLESS * made.tolerance:
        model.use_tolerance(made.tolerance)
        return made.factors
    model.use_tolerance(tolerance)
    return None


def _residuals(model: GreenModel, task: Task) -> Residuals:
    return residuals_of(model, task.pairs, task.survey.centred, most_points=ROUGH_POINTS)


def _sums(model: GreenModel, task: Task, purpose: Purpose) -> Iterator[Sum]:
    """The model's own, and finer ones that can be afforded, cheapest first."""
    geometry = model.geometry
    levels, m, order = model.integral.sum.settings[:3]
    if not purpose.may_be_lean:
        levels = min(levels, default_levels(geometry.sources))
        m = max(m, CORRECTION_RANGE[geometry.dim])
    if purpose.is_whole and geometry.mesh:  # whose whole sum is more accurate than its rows
        m = CORRECTION_RANGE[geometry.dim]
    yield (leanest := build_sum(geometry, levels, m, order))
    sums = []
    # Any levels of a tree are all of them, and its frozen operator has a tolerance of its own.
    is_a_tree = isinstance(leanest, TreeMLMI)
    choices = [levels, 0] if is_a_tree else range(max(0, levels - 2), levels + 1)
    widest = 3 * CORRECTION_RANGE[geometry.dim] if is_a_tree else 4 * m
    ranges = [m, *(wider for wider in RANGES if m < wider <= widest)]
    is_open = geometry.dim == 2 and task.settings.model.order is None
    orders = {order, max(order, HIGH_ORDER)} if is_open else {order}
    for setting in product(choices, ranges, sorted(orders)):
        fewer, wider, higher = setting
        is_dense_again = fewer == 0 and (wider, higher) != (m, order)
        # A stencil that is wider than the range reaches the singularity.
        if setting == (levels, m, order) or is_dense_again or order < higher > wider:
            continue
        try:
            summation = build_sum(geometry, *setting)
        except InputError:  # too large for memory
            continue
        is_never_frozen = fewer and (is_a_tree or purpose is not PREDICTING)
        if is_never_frozen or summation.pairs <= AFFORDABLE_PAIRS:
            sums.append(summation)
    yield from sorted(sums, key=attrgetter("pairs" if purpose.is_whole else "pairs_per_row"))
