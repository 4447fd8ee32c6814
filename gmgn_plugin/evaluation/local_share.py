"""How much of the response a self term c(x) f(x) carries.

Smooth sources cannot tell such a term from a narrow peak of G, which `kernel` then lacks.
"""

import torch

from gmgn_plugin.evaluation.metrics import observed_points
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.quadrature.self_term import WithSelfTerm
from gmgn_problems.dataset import Pairs

POINTS, SAMPLES = 128, 32


@torch.no_grad()
def local_share(model: GreenModel, pairs: Pairs) -> float:
    """Zero beyond 1D, where the term stands for the singular cell, as it is meant to."""
    quadrature = model.integral.quadrature
    if model.geometry.dim > 1 or not isinstance(quadrature, WithSelfTerm):
        return 0.0
    f, u = model.checked_pairs(pairs.f[:SAMPLES], pairs.u[:SAMPLES])
    rows, scales = observed_points(u, POINTS).to(model.device), channel_scales(u)
    f = f.to(model.device, model.dtype)
    whole, without = (
        integral.apply_rows(integral.rows(model.integrand, rows), rows, f).cpu() / scales
        for integral in (model.integral, Integral(model.integral.sum, quadrature.rule))
    )
    return float((whole - without).norm() / whole.norm().clamp(min=1e-30))
