"""What a model leaves of the training responses, and what kind of thing that is."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.spatial import KDTree

from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import (
    channel_scales,
    mean_residual,
    observed_points,
    sample_weights,
)
from gmgn_plugin.operators.frozen import FrozenOperator
from gmgn_plugin.regression import Regression
from gmgn_plugin.survey.noise import noise_level
from gmgn_plugin.survey.spread import spread
from gmgn_plugin.survey.survey import Survey
from gmgn_problems.dataset import Pairs

POINTS = 300


@dataclass(frozen=True)
class Residuals:
    """Sizes are relative to the response net of the offset, with each channel counting alike."""

    noise: float  # the part that differs from each point to the next
    smooth: float  # the rest
    # The share of the smooth part's power that a linear map of f could still explain.
    linear_share: float
    readings: int  # in all the training pairs

    def with_noise(self, noise: float | None) -> "Residuals":
        """If a regression has found it. Sensors far apart cannot tell it from a misfit."""
        if noise is None:
            return self
        smooth = max(self.noise**2 + self.smooth**2 - noise**2, 0) ** 0.5
        return replace(self, noise=noise, smooth=min(smooth, self.smooth))


@torch.no_grad()
def residuals_of(
    model: GreenModel,
    pairs: Pairs,
    centred: bool = False,
    summed: FrozenOperator | None = None,
    most_points: int = POINTS,
) -> Residuals:
    """At some points, each with its nearest neighbour. `centred` allows for an unfitted offset.

    `summed` is the model's integral frozen, if the caller has that already.
    """
    f, u = model.checked_pairs(*spread(pairs))
    seen = observed_points(u, u.shape[2]).numpy()
    unit = model.geometry.outputs.points[seen] / np.ptp(model.geometry.bounds, axis=1)
    first = np.random.default_rng(0).permutation(len(seen))[:most_points]
    beside = KDTree(unit).query(unit[first], [min(2, len(seen))])[1][:, 0]
    rows, which = np.unique(seen[np.concatenate([first, beside])], return_inverse=True)

    response = u - model.offset.cpu().flatten(1)
    if summed is None:
        predicted = model.integrate(f, torch.tensor(rows))
    else:
        predicted = summed(f.unflatten(2, model.geometry.sources.shape)).flatten(2)[:, :, rows]
    left = response[:, :, rows] - predicted
    if centred and len(f) > 1:
        left, response = left - left.nanmean(0), response - response.nanmean(0)
    weights = sample_weights(f) / channel_scales(response, centred=False)
    size = float((response * weights).square().nanmean().sqrt()) or 1.0
    residual = (left * weights / size).numpy()
    here, there = np.split(residual[:, :, which], 2, axis=2)
    power = np.nanmean(here**2)
    shared = np.nan_to_num(np.nanmean(here * there))
    chance = 2 * power / np.sqrt(np.isfinite(here).sum())
    # A model's own error can be rough too, so u itself must show the noise.
    shown = noise_level(response * weights, model.geometry.outputs)
    noise = min(max(power - shared, 0) ** 0.5, 1.5 * shown)
    smooth = max(min(power - noise**2, max(shared, power - 1.5 * noise**2)) - chance, 0) ** 0.5
    values = np.nan_to_num(here)
    linear_power = predictable_power((f * sample_weights(f) / channel_scales(f)).numpy(), values)
    linear_share = float(np.clip(linear_power / (smooth**2 or np.inf), 0, 1))
    return Residuals(float(noise), float(smooth), linear_share, int(np.isfinite(pairs.u).sum()))


def error_along_loads(model: GreenModel, survey: Survey, missed: np.ndarray) -> np.ndarray:
    """(out,): eps_G on the span of the loads, from what is `missed` of u, which may have gaps.

    Combinations of the samples that make the loads orthonormal weigh each direction as eps_G does.
    They magnify the noise too, so its share is taken out, as are directions that it drowns.
    """
    f, u = model.checked_pairs(*survey.pairs)
    left = torch.tensor(missed).flatten(2)
    has_any = left.isfinite().flatten(1).any(1)
    f, u, left = f[has_any], u[has_any], left[has_any]
    if len(f) < 2:
        return np.zeros(u.shape[1])
    if survey.centred:
        f, u, left = f - f.mean(0), u - u.nanmean(0), left - left.nanmean(0)
    vectors, sizes, _ = torch.linalg.svd((f / channel_scales(f)).flatten(1), full_matrices=False)
    errors = []
    for channel in range(u.shape[1]):
        is_seen = left[:, channel].isfinite()
        share = is_seen.any(0).double().mean().clamp(min=1e-300)
        noise = min(noise_level(left[:, [channel]], model.geometry.outputs), 1) ** 2
        noise *= float(left[:, channel].square().nanmean())
        of_u, of_left = (
            (vectors.T @ part[:, channel].where(is_seen, 0)).square().mean(1) / share
            for part in (u, left)
        )
        is_shown = (of_u > 4 * noise) & (sizes > 1e-6 * sizes[0])
        wrong, right = (
            (power - noise)[is_shown] @ sizes[is_shown] ** -2 for power in (of_left, of_u)
        )
        errors.append(float((wrong / right).nan_to_num().clamp(min=0).sqrt()))
    return np.array(errors)


@torch.no_grad()
def shows_an_offset(model: GreenModel, pairs: Pairs) -> bool:
    """At a few points, which spares freezing if there is none."""
    f, u = model.checked_pairs(*pairs)
    points = observed_points(u, 256)
    return bool(mean_residual(f, u[:, :, points] - model.integrate(f, points))[1].any())


def predictable_power(f: np.ndarray, values: np.ndarray) -> float:
    """How much of the values' mean square a ridge regression on f predicts, leaving one out."""
    sources = f.reshape(len(f), -1)
    # Only the samples' inner products matter, and these dampings hide what squaring them loses.
    squares, vectors = np.linalg.eigh(sources @ sources.conj().T)
    regression = Regression.of(vectors * np.sqrt(squares.clip(min=0)), values.reshape(len(f), -1))
    dampings = regression.dampings(np.logspace(-8, 0, 9))
    left = min(np.mean(regression.left_out(damping) ** 2) for damping in dampings)
    return max(float(np.mean(values**2) - left), 0)
