"""Finding, directly, the weights in which a model is linear: a series, and a network's last layer.

The responses to each weight alone are the columns of a least-squares problem, which is built a few
output points at a time and solved by evidence.py. All of it is in double precision.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.familiarity import lattice
from gmgn_plugin.fitting.losses.sampled import strata
from gmgn_plugin.fitting.losses.samples import Samples
from gmgn_plugin.fitting.solves import evidence
from gmgn_plugin.kernels.base import LinearPart
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.scaled_kernel import ScaledKernel
from gmgn_plugin.operators.integrand import dense_values
from gmgn_problems.axes import points_of

CHUNK_ENTRIES = 2**20
NOISY = 1e-4
# A trained layer in single precision cannot take the large weights that less damping would give.
TRAINED_DAMPING = 1e-11
# Without noise, what a fit leaves is systematic, and not independent from one equation to the
# next. Counted in full, it would draw the fit into contortions that make up for it.
SHARE_INDEPENDENT = 1 / 6
LEAST_INDEPENDENT = 250  # equations
# How far a trained part's weights may move, against the others'.
TRAINED_SCALES = (1.0, 0.01, 1e-4, 100.0)


class LinearFit(NamedTuple):
    weights: list[Tensor]  # for each part
    misfit: float  # relative to u
    cost: float  # -2 ln of the marginal likelihood
    variance: Tensor | None  # of G over its gain, on the lattice of `Trust`: (x, y, out, in)


def spread_points(samples: Samples, count: int, line: bool) -> Tensor:
    """Positions in `samples.points`, one from each stratum."""
    total = len(samples.points)
    edges = strata(min(count, total), total, line)
    return torch.from_numpy(np.random.default_rng(0).integers(edges[:-1], edges[1:]))


def set_weights(parts: Sequence[LinearPart], weights: Sequence[Tensor]) -> None:
    for part, values in zip(parts, weights, strict=True):
        part.weights = values.to(part.weights.device)


def best_weights(
    model: GreenModel,
    parts: Sequence[LinearPart],
    samples: Samples,
    chosen: Tensor,
    with_variance: bool = False,
    channels: slice = slice(None),
) -> LinearFit:
    """From the points `chosen`, for a G that has these parts alone, and these input channels."""
    solutions = [
        _best_solution(equations, parts, out, channels)
        for out, equations in enumerate(_normal_equations(model, parts, samples, chosen, channels))
    ]
    solved = torch.tensor(np.stack([solution.weights for solution in solutions]))
    sizes = [part.weights.shape[2] for part in parts]
    by_part = solved.view(len(solved), -1, sum(sizes)).split(sizes, dim=2)
    misfit = float(np.sqrt(np.mean([solution.misfit**2 for solution in solutions])))
    variance = _variance(model, parts, solutions) if with_variance else None
    cost = float(sum(solution.cost for solution in solutions))
    return LinearFit(list(by_part), misfit, cost, variance)


def _variance(
    model: GreenModel, parts: Sequence[LinearPart], solutions: list[evidence.Solution]
) -> Tensor:
    nodes = torch.tensor(points_of(lattice(model.geometry.bounds)), device=model.device)
    basis = torch.cat([dense_values(part.basis(), nodes, nodes)[..., 0] for part in parts], dim=2)
    draws = torch.tensor(np.stack([solution.draws for solution in solutions]))
    draws = draws.unflatten(1, (-1, basis.shape[2]))
    return torch.einsum("xyk,oikd->xyoid", basis.cpu(), draws).square().mean(4)


def _normal_equations(
    model: GreenModel,
    parts: Sequence[LinearPart],
    samples: Samples,
    chosen: Tensor,
    channels: slice,
) -> list[evidence.NormalEquations]:
    """For each output channel. The unknowns are ordered by input channel, then by part."""
    integrand = model.integrand
    f = samples.f[:, channels]
    outs = model.out_channels
    ins = f.shape[1]
    one = samples.scales.new_ones(1, 1)
    # The self term's gain is the same multiple of G's in every channel.
    self_term_gain = one * (integrand.self_term_gain / integrand.gain)[0, 0]
    bases = [ScaledKernel(part.basis(), one, self_term_gain) for part in parts]
    size = sum(part.weights.shape[2] for part in parts)
    gains = (integrand.gain[:, channels] / samples.scales).repeat_interleave(size, dim=1)

    # With no readings missing, all output channels share one Gram matrix.
    grams = one.new_zeros(1 if samples.seen is None else outs, ins * size, ins * size)
    moments = one.new_zeros(outs, ins * size)
    count = len(samples.f) * ins
    pairs = model.integral.sum.pairs_per_row
    per_row = max(size * count, size * pairs, count * pairs)
    for chunk in chosen.split(max(1, CHUNK_ENTRIES // per_row)):
        rows = samples.points[chunk].to(model.device)
        responses = model.integral.responses(bases, rows, f).flatten(2)
        for out in range(outs):
            columns = responses
            if samples.seen is not None:
                columns = samples.where_seen(responses, samples.seen[:, out, chunk, None])
            columns = columns.flatten(0, 1)
            if out < len(grams):
                grams[out].addmm_(columns.T, columns)
            moments[out] += samples.u[:, out, chunk].flatten() @ columns

    u = samples.u[:, :, chosen]
    most = u[:, 0].numel()
    if samples.noise <= NOISY:
        most = max(LEAST_INDEPENDENT, round(SHARE_INDEPENDENT * min(most, 8000)))
    readings = torch.ones_like(u) if samples.seen is None else samples.seen[:, :, chosen] > 0
    return [
        evidence.NormalEquations(
            (gains[out, :, None] * grams[out % len(grams)] * gains[out]).cpu().numpy(),
            (gains[out] * moments[out]).cpu().numpy(),
            float(u[:, out].square().sum()),
            min(int(readings[:, out].sum()), most),
        )
        for out in range(outs)
    ]


def _best_solution(
    equations: evidence.NormalEquations, parts: Sequence[LinearPart], out: int, channels: slice
) -> evidence.Solution:
    """The better of two: the trained parts' weights refined, or those parts left out."""
    current = [part.weights[out, channels].cpu().double().numpy() for part in parts]
    options = {name: values for part in parts for name, values in part.options.items()}

    def attempt(chosen: dict[str, Any]) -> evidence.Problem:
        scale = chosen["trained_scale"]
        means = []
        priors = []
        for part, weights in zip(parts, current, strict=True):
            prior = part.prior(**{name: chosen[name] for name in part.options})
            if part.trained:
                prior = scale * prior if scale else prior[:, :0]
            priors.append(prior)
            means.append(weights if part.trained and scale else np.zeros_like(weights))
        least_damping = TRAINED_DAMPING if scale >= 1 else 0
        prior = sparse.block_diag([sparse.csr_array(p) for p in priors] * len(current[0]), "csr")
        return evidence.Problem(equations, np.hstack(means).ravel(), prior, least_damping)

    searches: list[Sequence[float]] = []
    if any(not part.trained for part in parts):
        searches.append([0.0])
    if any(part.trained for part in parts):
        searches.append(TRAINED_SCALES if searches else TRAINED_SCALES[:1])
    found = [evidence.search(options | {"trained_scale": s}, attempt) for s in searches]
    return min(found, key=lambda solution: solution.cost)
