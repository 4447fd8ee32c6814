"""Whether the pairs on a line are those of a local operator, u(x) = c(x) f(x) + u0(x).

A narrow enough peak of G imitates one, but nothing in the pairs then fixes its width.
"""

import torch
from scipy.interpolate import CubicSpline

from gmgn_plugin.survey.noise import rms, smooth_part
from gmgn_problems.dataset import Pairs
from gmgn_problems.spaces import Geometry

MOST_LEFT = 1e-3  # of the variation of u, beyond the noise


def is_local(pairs: Pairs, geometry: Geometry) -> bool:
    """For one channel, by a regression at each output point."""
    f, u = (part[:, 0].astype(float) for part in pairs)
    y, x = geometry.sources.points[:, 0], geometry.outputs.points[:, 0]
    response = torch.tensor(u)
    source = torch.tensor(CubicSpline(y, f, axis=1)(x)).where(response.isfinite(), torch.nan)
    source, response = ((part - part.nanmean(0)).nan_to_num() for part in (source, response))
    factor = ((source * response).sum(0) / source.square().sum(0)).nan_to_num()
    return smooth_part(response - factor * source) < MOST_LEFT * rms(response)
