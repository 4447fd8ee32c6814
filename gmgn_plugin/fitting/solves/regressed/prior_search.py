"""The settings of the process on pairs that make some of the readings likeliest.

The readings have the covariance A K A^T + N, where A are the loads. N has each channel's noise, a
noise in proportion to the reading, a level that a sample's sensors share, and any offsets. The cost

    -2 ln p = u^T C^-1 u + ln det C

has many minima. So the source is placed first, alone and from several starts, which is cheap.

Alone, that cost would set to zero each part that the readings do not show, and its error bar with
it. So ln of each size is subtracted, which keeps such a part as large as could have gone unseen.
"""

import math
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from gmgn_plugin.fitting.solves.regressed.minimise import Bounds, Values, as_tensors, minimised
from gmgn_plugin.fitting.solves.regressed.readings import Readings
from gmgn_plugin.kernels.regressed.covariance import PARTS
from gmgn_plugin.kernels.regressed.gaussians import separation
from gmgn_plugin.kernels.regressed.pairs import OnPairs, plain_source
from gmgn_plugin.kernels.regressed.source import source_terms

# The search takes this many readings and pairs, at so many sensors. Its time goes with the square.
MOST_READINGS = 640
MOST_SENSORS = 64
CLUSTER = 4  # sensors
EVALUATIONS = 36  # of the cost, at that size. The last goes on from the trial's.
SOURCE_EVALUATIONS = 30
ROUND_WALL = 0.3  # it can mimic a varying medium, so it must lower ln of the misfit's power by this
LARGEST_SIZE = 10  # of a part, over the readings
OFFSET_VARIANCE = 100.0  # wide, in units of the readings
LEAST_NOISE = 1e-5  # of the readings: with less, rounding spoils the covariance
# A wave is a part of the prior if it explains this share of what the source leaves.
WAVE_SHARE = 0.1
WAVENUMBERS = np.arange(8, 250, 0.5)  # radians in the longest side


def noise_variances(settings: dict[str, Tensor], readings: Readings) -> Tensor:
    relative = settings["relative noise"].exp() * readings.values
    return (2 * settings["noise"]).exp()[readings.channels] + relative.square()


def best_prior(kernel: OnPairs, every: Readings, centred: bool) -> Values:
    """From the kernel's own, if that has been fitted."""
    readings = every.some(_telling(kernel, every))
    start = kernel.prior if "noise" in kernel.prior else _first_prior(kernel, readings, centred)
    sizes = ["noise", "deviation", *(f"{name} size" for name in PARTS if f"{name} size" in start)]
    shares_level = _same(readings.samples) * _same(readings.channels)
    offsets = OFFSET_VARIANCE * centred * _same(readings.sensors)

    def cost(settings: dict[str, Tensor]) -> Tensor:
        prior = kernel.covariance(_with_scale(kernel, settings, readings))
        pairs = prior.described(readings.x, readings.y)
        matrix = prior.between(pairs, readings.blocks, pairs, readings.blocks)
        matrix = readings.respond(readings.respond(matrix).T)
        matrix = matrix + (2 * settings["level"]).exp() * shares_level + offsets
        matrix = matrix + noise_variances(settings, readings).diag()
        return _Cost.apply(matrix, readings.values) - sum(settings[name].sum() for name in sizes)

    evaluations = round(EVALUATIONS * min(MOST_READINGS / len(readings.x), 2) ** 2)
    found = minimised(cost, start, _bounds(kernel, readings, start), evaluations)[0]
    return {
        name: v.tolist() for name, v in _with_scale(kernel, as_tensors(found), readings).items()
    }


class _Cost(torch.autograd.Function):
    """Its gradient in C is C^-1 - (C^-1 u) (C^-1 u)^T, which costs less than that of each step."""

    @staticmethod
    def forward(context: Any, covariance: Tensor, values: Tensor) -> Tensor:
        root = torch.linalg.cholesky(covariance)
        solved = torch.cholesky_solve(values[:, None], root)[:, 0]
        context.save_for_backward(root, solved)
        return values @ solved + 2 * root.diagonal().log().sum()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        root, solved = context.saved_tensors
        return gradient * torch.cholesky_inverse(root).addr_(solved, solved, alpha=-1), None


def _same(labels: Tensor) -> Tensor:
    return (labels[:, None] == labels).double()


def _usual_load(readings: Readings) -> float:
    """The reading that a G of 1 gives, if its signs are random."""
    return math.sqrt(readings.loads.power(2).sum() / len(readings.values))


def _telling(kernel: OnPairs, readings: Readings) -> np.ndarray:
    """Readings to search on. Those near a load are few and say most, so they are drawn oftener."""
    rng = np.random.default_rng(0)
    loads = readings.loads
    distances = separation(readings.x, readings.y, kernel.sides, kernel.periodic).norm(dim=1)
    own_pairs = np.split(loads.indices, loads.indptr[1:-1])
    candidates = np.flatnonzero(np.isin(readings.sensors, _some_sensors(readings, rng)))
    nearest = [distances.numpy()[own_pairs[k]].min(initial=np.inf) for k in candidates]
    ranks = np.argsort(np.argsort(nearest, kind="stable")) + 1
    chosen = []
    pairs: set[int] = set()
    for k in candidates[np.argsort(rng.exponential(size=len(ranks)) * ranks**0.5)]:
        if len(pairs) + len(new := set(own_pairs[k].tolist()) - pairs) <= MOST_READINGS:
            pairs |= new
            chosen.append(k)
    return np.sort(chosen[:MOST_READINGS])


def _some_sensors(readings: Readings, rng: np.random.Generator) -> np.ndarray:
    """In small clusters, since only neighbours tell what a load has of its own from noise."""
    sensors, first = np.unique(readings.sensors, return_index=True)
    enough = max(MOST_SENSORS, 2 * MOST_READINGS * len(sensors) // len(readings.values))
    if len(sensors) <= enough:
        return sensors
    pairs = readings.loads.indices[readings.loads.indptr[first].clip(max=readings.loads.nnz - 1)]
    places = readings.x.numpy()[pairs]
    centres = rng.permutation(places)[: enough // CLUSTER]
    return sensors[KDTree(places).query(centres, CLUSTER)[1]]


def _with_scale(kernel: OnPairs, settings: dict[str, Tensor], readings: Readings) -> dict:
    """So that the source has an RMS of 1, whatever its shape."""
    return settings | {"source scale": _source(kernel, settings, readings).square().mean().sqrt()}


def _source(kernel: OnPairs, settings: dict[str, Tensor], readings: Readings) -> Tensor:
    return source_terms(readings.x, readings.y, settings, kernel.sides, kernel.periodic).sum(1)


def _bounds(kernel: OnPairs, readings: Readings, settings: Values) -> Bounds:
    is_walled = ~np.array(kernel.periodic)
    # The first axis is the measure of the others, and a period must stay what it is.
    may_stretch = is_walled & (np.arange(kernel.dim) > 0)
    noise = math.log(LEAST_NOISE), 1
    bounds = {
        "power": (-kernel.dim - 1, 6),
        "core": (-8, 0),
        "range": (-5, 3),
        "stretch": (-2 * may_stretch, 2 * may_stretch),
        "margins": (0, 0.5 * is_walled[:, None]),
        "reflections": (-1, 1),
        "radius": (0.1, 2),
        "centre": (-1, 1),
        "rim": (-1, 1),
        "near": (-7, 0),
        "deviation": (-12, 0),
        "reciprocity": (0, 1),
        "wavenumber": (0, 2 * WAVENUMBERS[-1]),
        "noise": noise,
        "relative noise": noise,
        "level": (noise[0], 5),
    }
    bounds |= {name: (-6, 5) for name in settings if name.endswith("lengths")}
    largest = math.log(LARGEST_SIZE / _usual_load(readings))
    return bounds | {name: (-30, largest) for name in settings if name.endswith("size")}


def _first_prior(kernel: OnPairs, readings: Readings, centred: bool) -> Values:
    blocks = math.prod(kernel.channels)
    of_block = torch.nn.functional.one_hot(readings.blocks, blocks).double()
    alike = _same(readings.sensors)
    centring = torch.eye(len(alike)) - centred * alike / alike.sum(1, keepdim=True)

    def left_by(shapes: Tensor, values: Tensor) -> Tensor:
        """What the best multiples of the shapes (pair, shape) leave, block by block."""
        columns = readings.respond((shapes[:, :, None] * of_block[:, None]).flatten(1))
        columns = centring @ columns if centred else columns
        columns = columns / columns.detach().norm(dim=0).clamp(min=1e-300)
        gram = columns.T @ columns + 1e-10 * torch.eye(columns.shape[1])
        return values - columns @ torch.linalg.solve(gram, columns.T @ values)

    values = centring @ readings.values

    def residuals(settings: dict[str, Tensor]) -> Tensor:
        source = _source(kernel, settings, readings)
        return left_by(torch.stack([source, torch.ones_like(source)], dim=1), values)

    def cost(settings: dict[str, Tensor]) -> Tensor:
        return (residuals(settings).square().mean() + LEAST_NOISE**2).log()

    starts = _source_starts(kernel, readings)
    fits = [minimised(cost, s, _bounds(kernel, readings, s), SOURCE_EVALUATIONS) for s in starts]
    prior = min(fits, key=lambda fit: fit[1] + ROUND_WALL * ("radius" in fit[0]))[0]
    left = residuals(as_tensors(prior))

    offsets = separation(readings.x, readings.y, kernel.sides, kernel.periodic)
    distances = (offsets * torch.tensor(prior["stretch"]).exp()).norm(dim=1, keepdim=True)
    waves = (torch.cat([(k * distances).cos(), (k * distances).sin()], 1) for k in WAVENUMBERS)
    powers = [float(left_by(wave, left).square().sum()) for wave in waves]
    # A smooth misfit is best explained by the slowest wave, and noise a little by any.
    by_chance = 20 * blocks / len(left)
    if np.argmin(powers) and min(powers) < (1 - WAVE_SHARE - by_chance) * left.square().sum():
        prior["wavenumber"] = float(WAVENUMBERS[np.argmin(powers)])

    unit = _usual_load(readings)
    misfit = max(float(left.square().mean().sqrt()), 10 * LEAST_NOISE)
    for name, part in PARTS.items():
        if name != "wave" or "wavenumber" in prior:
            share = 1 if part.is_mutual else 0.3
            prior[f"{name} size"] = [math.log(share * misfit / unit)] * blocks
            prior[f"{name} lengths"] = np.log(part.lengths)[:, None].repeat(kernel.dim, 1).tolist()
    if kernel.channels[0] == kernel.channels[1]:
        prior["reciprocity"] = 0.5
    return prior | {
        "source size": [-math.log(unit)] * blocks,
        "deviation": math.log(misfit),
        "noise": [math.log(0.2 * misfit)] * kernel.channels[0],
        "relative noise": math.log(0.1 * misfit),
        "level": math.log(0.1 * misfit),
    }


def _source_starts(kernel: OnPairs, readings: Readings) -> list[Values]:
    """With no wall, in a box where u is zero, and within such a round wall."""
    plain = plain_source(kernel.dim, math.prod(kernel.channels))
    if all(kernel.periodic):
        return [plain]
    starts = [plain, plain | {"reflections": [[-1.0, -1.0]] * kernel.dim}]
    if kernel.dim > 1 and not any(kernel.periodic):
        radius = 1.05 * float(torch.cat([readings.x, readings.y]).norm(dim=1).max())
        starts.append(plain | {"radius": radius, "centre": [0.0] * kernel.dim, "rim": -1.0})
    return starts
