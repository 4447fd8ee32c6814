"""How much of the ripple that the shape `decaying` has along y is not borne out by the pairs.

That shape can copy a ripple of the responses into its factor m(y), where smooth sources average
it away. Let smoothing m change G by the share d, and u by the share s. A fit that is good to e
cannot tell the two kernels apart unless s > e, so G is open by

    d min(1, e / s).
"""

import numpy as np
import torch
from scipy.fft import dct, idct

from gmgn_plugin.kernels.decaying import Decaying
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.operators.integrand import dense_values
from gmgn_problems.dataset import Pairs

POINTS, SAMPLES = 128, 32
KEPT_MODES = (8, 16, 32, 64, 128)  # of the cosine series of m; the worst counts


@torch.no_grad()
def ripple_deviation(model: GreenModel, pairs: Pairs, error_of_fit: float) -> float:
    """An eps_G. Other kernels have none."""
    if not isinstance(model.network, Decaying):
        return 0.0
    x, y = model.geometry.outputs.points, model.geometry.sources.points
    rows = torch.linspace(0, len(x) - 1, POINTS).long().unique()
    kernel = dense_values(model.kernel, torch.tensor(x)[rows], torch.tensor(y))
    power = kernel.square().sum((0, 2, 3))
    f, _ = model.checked_pairs(pairs.f[:SAMPLES], pairs.u[:SAMPLES])
    u = model(f, rows, offset=False)
    m, deviations = model.network.source_factor().cpu().numpy(), []
    low, high = model.geometry.bounds[0]
    places = np.linspace(low, high, len(m))
    for modes in KEPT_MODES:
        smoothed = idct(dct(m, type=1)[:modes], type=1, n=len(m))
        change = torch.tensor(np.interp(y[:, 0], places, smoothed / m - 1))
        of_g = ((power * change**2).sum() / power.sum()).sqrt()
        of_u = model(f * change.to(f), rows, offset=False).norm() / u.norm()
        deviations.append(float((of_g * (error_of_fit / of_u).clamp(max=1)).nan_to_num()))
    return max(deviations)
