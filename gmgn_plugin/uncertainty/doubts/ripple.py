"""How much of the ripple that the shape `decaying` has along y is not borne out by the pairs.

That shape can copy a ripple of the responses into its factor m(y), where smooth sources average
it away. Let smoothing m change G by the share d, and u by the share s. A fit that is good to e
cannot tell the two kernels apart unless s > e, so G is open by

    d min(1, e / s).
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from scipy.fft import dct, idct

from gmgn_plugin.kernels.decaying import Decaying
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integrand import dense_values
from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence
from gmgn_plugin.uncertainty.sum_error import Probe
from gmgn_problems.dataset import Pairs

RIPPLE = Cause(
    "ripple",
    "it ripples along y more finely than the sources show. Add sharper sources.",
    "add sharper sources, which show whether G ripples along y",
    shows_as_misfit=False,
)
KEPT_MODES = (8, 16, 32, 64, 128)  # of the cosine series of m; the worst counts


@finds_doubts
def ripple(evidence: Evidence) -> Iterator[Doubt]:
    error_of_fit = math.hypot(evidence.residuals.smooth, evidence.from_noise)
    yield Doubt(RIPPLE, ripple_deviation(evidence.model, evidence.survey.pairs, error_of_fit))


@torch.no_grad()
def ripple_deviation(model: GreenModel, pairs: Pairs, error_of_fit: float) -> float:
    """An eps_G. Other kernels have none."""
    if not isinstance(model.network, Decaying):
        return 0.0
    probe = Probe(model, pairs)
    x = model.geometry.outputs.points[probe.rows.cpu()]
    y = model.geometry.sources.points
    kernel = dense_values(model.term_kernels, torch.tensor(x), torch.tensor(y))
    power = kernel.square().sum((0, 2, 3))
    matrix = model.integral.rows(model.integrand, probe.rows)
    u = model.integral.apply_rows(matrix, probe.rows, probe.f)
    m = model.network.source_factor().cpu().numpy()
    deviations = []
    low, high = model.geometry.bounds[0]
    places = np.linspace(low, high, len(m))
    for modes in KEPT_MODES:
        smoothed = idct(dct(m, type=1)[:modes], type=1, n=len(m))
        change = torch.tensor(np.interp(y[:, 0], places, smoothed / m - 1))
        of_g = ((power * change**2).sum() / power.sum()).sqrt()
        changed = model.integral.apply_rows(matrix, probe.rows, probe.f * change.to(probe.f))
        of_u = (changed.norm() / u.norm()).cpu()
        deviations.append(float((of_g * (error_of_fit / of_u).clamp(max=1)).nan_to_num()))
    return max(deviations)
