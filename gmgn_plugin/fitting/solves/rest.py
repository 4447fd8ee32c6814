"""In 2D and 3D, mends what the networks left of u: by a smooth series, or by tables.

The series bears noise and gaps. Tables need clean responses at every point, but then follow any
roughness of the error, and can use reciprocity. The one that leaves less of a new sample is taken.
"""

from typing import NamedTuple

import numpy as np
import torch

from gmgn_plugin.fitting.losses.samples import Samples
from gmgn_plugin.fitting.solves.smooth_rest import WORTH_IT, fit_series
from gmgn_plugin.fitting.solves.tabulated import FOLDS, solve_tables
from gmgn_plugin.fitting.task import Task
from gmgn_plugin.kernels.singular import Singular
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.operators.factors import Factors
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.operators.integral import with_separated
from gmgn_plugin.operators.integrand import Separated
from gmgn_plugin.survey.noise import MOSTLY_NOISE
from gmgn_plugin.survey.spread import spread, spread_indices
from gmgn_plugin.uncertainty.doubts.fit import FIT_FACTOR
from gmgn_plugin.uncertainty.learned_part import can_be_mended_both_ways
from gmgn_plugin.uncertainty.residuals import shows_an_offset

MOST_SAMPLES = 800
MOST_TABULATED = 200  # samples: each adds to the rank, and so to the cost of a product
ENOUGH = 5e-5  # a smaller error in u is not worth a slower operator
FINEST = 3e-5  # tolerance of the sum that gives the tables' residuals
GREATEST_GAIN = 30  # the most that it is finer than the model
# Tables mend u far better than G, which stays off by about this share of the error that u had,
# but no more than after the series.
LEFT_IN_G = 0.5
DECAY = 0.75  # of the tables' prior with the degree, where they have no reciprocity


class Compressed(NamedTuple):
    tolerance: float
    factors: Factors


class Rest(NamedTuple):
    # Errors that the fitted samples no longer show.
    unseen_in_u: float = 0.0  # of a new sample
    unseen_in_g: float = 0.0
    compressed: Compressed | None = None  # G, with any tables


@torch.no_grad()
def solve_rest(model: GreenModel, task: Task) -> Rest:
    kernel = model.network
    if not isinstance(kernel, Singular):
        return Rest()
    # A solve that leaves the mean out makes its residual stand out, as if it were an offset.
    centred = task.survey.centred and shows_an_offset(model, task.pairs)
    f, u = spread(task.pairs, MOST_SAMPLES)
    samples = Samples.of(model, f, u, False, model.dtype, centred, may_compress=False)
    series = fit_series(model, kernel, samples)
    is_noise = samples.noise > MOSTLY_NOISE * series.before
    if series.held_out > ENOUGH and not is_noise and _suits_tables(model, samples):
        tolerance = max(FINEST, series.before / GREATEST_GAIN)
        fine = model.integral.dense(tolerance)
        factors = fine.factors(model.integrand)
        summed = fine.freeze(model.integrand, factors=factors)
        tables, share_left = _tables(model, kernel, samples, summed, series.before)
        if share_left * series.before < WORTH_IT * series.held_out:
            model.tabulated.fill(tables)
            in_g = min(LEFT_IN_G * series.before, FIT_FACTOR * series.held_out)
            compressed = Compressed(tolerance, with_separated(factors, tables))
            return Rest(share_left * series.before, in_g, compressed)
    kernel.rest.coefficients += kernel.rest.coefficients.new_tensor(series.coefficients)
    kernel.rest.notice_coefficients()
    return Rest(series.hidden, FIT_FACTOR * series.hidden)


def _suits_tables(model: GreenModel, samples: Samples) -> bool:
    """In 3D, to sum that accurately at every point would take longer than training."""
    geometry = model.geometry
    is_known = ~geometry.outputs.inside
    is_known |= model.network.vanishes_at(torch.tensor(geometry.outputs.points)).numpy()
    is_known[samples.points] = True
    is_whole = geometry.sensors is None and samples.seen is None and bool(is_known.all())
    has_one_term = model.source_terms.count == 1
    return geometry.dim == 2 and is_whole and has_one_term and len(samples.f) > FOLDS


def _tables(
    model: GreenModel, kernel: Singular, samples: Samples, summed: FrozenOperator, error: float
) -> tuple[Separated, float]:
    """With the share of the present `error` that they would leave."""
    geometry = model.geometry
    # Centred samples add up to zero, so one of them would give away any that is left out.
    chosen = spread_indices(len(samples.f) - 1, MOST_TABULATED)
    predicted = summed(samples.f[chosen]).flatten(2).cpu().double()
    u = torch.zeros_like(predicted)
    u[:, :, samples.points] = (samples.u[chosen] * samples.scales).cpu().double()
    f = samples.f[chosen].flatten(2).cpu().double()
    sources = f * torch.tensor(model.integral.quadrature.weights)

    is_symmetric = can_be_mended_both_ways(model)
    guides = u
    scales = torch.ones(1, 1, dtype=u.dtype)
    if not is_symmetric:
        prior = kernel.rest_functions(torch.tensor(geometry.sources.points)).double()
        prior = prior * torch.tensor(DECAY**kernel.rest.degrees)[:, None]
        guides = sources @ prior.T @ prior / channel_scales(f).square()
        scales = samples.scales.cpu().double()
    solved = solve_tables(
        sources.flatten(1).numpy(),
        guides.flatten(1).numpy(),
        ((u - predicted) / scales).flatten(1).numpy(),
        is_symmetric,
        enough=ENOUGH / error,
    )

    def as_table(rows: np.ndarray, like: torch.Tensor) -> torch.Tensor:
        return torch.tensor(rows).view(-1, *like.shape[1:]).permute(2, 1, 0)

    tables = as_table(solved.left, u) * scales, as_table(solved.right, f)
    return Separated(*(table.to(samples.f) for table in tables)), solved.share_left
