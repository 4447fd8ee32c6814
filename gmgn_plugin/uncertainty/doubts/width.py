"""The width of the peak of the shape `decaying`, where it is narrower than the sources show.

Smooth sources fix a narrow peak's area, and its height only through its width. Let narrowing a row
of G at the same area change it by d, and u by s, over all the samples and over the rows that the
sources cannot tell from it. With noise of the size e in each reading, that row is open by

    d min(1, e / s).
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from gmgn_plugin.kernels.decaying import Decaying
from gmgn_plugin.models.calibration import channel_scales, observed_points
from gmgn_plugin.operators.integral import Integral
from gmgn_plugin.operators.integrand import FunctionIntegrand, dense_values
from gmgn_plugin.operators.quadrature.self_term import WithSelfTerm
from gmgn_plugin.survey.coverage import independent_directions
from gmgn_plugin.survey.spread import spread
from gmgn_plugin.uncertainty.doubts.base import Cause, Doubt, finds_doubts
from gmgn_plugin.uncertainty.evidence import Evidence

WIDTH = Cause(
    "width",
    "its peak is narrower than the sources show, so its height is open. Add sharper sources.",
    "add sharper sources, which show how narrow the peak of G is",
    shows_as_misfit=False,
)
NARROWING = 2
ROWS = 128


@finds_doubts
def width(evidence: Evidence) -> Iterator[Doubt]:
    model = evidence.model
    if not isinstance(model.network, Decaying):
        return
    low, high = model.geometry.bounds[0]

    def change(x: Tensor, y: Tensor) -> Tensor:
        narrowed = model.term_kernels(x, (x + NARROWING * (y - x)).clamp(low, high))
        return NARROWING * narrowed - model.term_kernels(x, y)

    f, u = model.checked_pairs(*spread(evidence.survey.pairs))
    rows = observed_points(u, ROWS)
    rule = model.integral.quadrature
    dense = Integral(
        model.integral.dense().sum, rule.rule if isinstance(rule, WithSelfTerm) else rule
    )
    matrix = dense.rows(FunctionIntegrand(change, model.device), rows.to(model.device)).cpu()
    in_u = torch.einsum("xoiy,biy->bxo", matrix.double(), f) / channel_scales(u).T
    geometry = model.geometry
    shapes = len(independent_directions(f.numpy(), geometry.sources))
    readings_a_row = evidence.residuals.readings / min(shapes, geometry.outputs.size)
    shown = in_u.square().mean((0, 2)).sqrt() * readings_a_row**0.5
    pairs = torch.tensor(geometry.outputs.points[rows]), torch.tensor(geometry.sources.points)
    in_g = dense_values(change, *pairs).flatten(1).norm(dim=1)
    is_open = (evidence.residuals.noise / shown).nan_to_num().clamp(max=1)
    yield Doubt(
        WIDTH, float((in_g * is_open).norm() / dense_values(model.term_kernels, *pairs).norm())
    )
