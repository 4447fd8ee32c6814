"""The training pairs, as losses and solves want them: centred, of even size, and recombined."""

from dataclasses import dataclass

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from gmgn_plugin.fitting.losses.mixing import MAX_DIRECTIONS, POWER, mixing_matrix
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales, sample_weights
from gmgn_plugin.survey.noise import noise_level


@dataclass(frozen=True)
class Samples:
    """A good model has model(f, points) / scales = u, whose RMS is 1."""

    f: Tensor  # (sample, channel, *grid)
    u: Tensor  # (sample, channel, point), at `points`
    points: Tensor  # the output points with any reading, on the CPU
    scales: Tensor  # (channel, 1)
    # With missing readings: like u, each sample's weight where it has a reading, and else 0.
    seen: Tensor | None
    centred: bool
    noise: float  # an upper estimate, as a share of u

    @classmethod
    def of(
        cls,
        model: GreenModel,
        sources: ArrayLike | Tensor,
        responses: ArrayLike | Tensor,
        mixing: bool | float,
        dtype: torch.dtype,
        offset: bool = True,
        may_compress: bool = True,
    ) -> "Samples":
        """With `offset` the pairs are centred, which takes u0 out of them.

        Many samples are compressed into fewer, orthogonal ones, which say nothing of each other.
        """
        f, u = model.checked_pairs(sources, responses)
        points = getattr(model, "training_points", torch.arange(u.shape[2])).cpu()
        points = points[~u.isnan().all(0).all(0)[points]]
        # A row that no weight changes would only take the place of one that teaches something.
        is_fixed = model.network.vanishes_at(torch.tensor(model.geometry.outputs.points)[points])
        points = points if is_fixed.all() else points[~is_fixed]
        scales = channel_scales(u)
        weights = sample_weights(f)
        u /= scales  # in place, as copies of large fields take longer than all else here
        centred = offset and len(f) > 1
        seen = None
        if centred:
            share = weights.square().flatten() / weights.square().sum()
            f -= torch.tensordot(share, f, 1)
            mean = torch.tensordot(share, u, 1)
            if mean.isnan().any():
                mean = torch.tensordot(share, u.nan_to_num(), 1)
                mean /= torch.tensordot(share, u.isfinite().double(), 1)
            u -= mean
        f *= weights
        u *= weights
        noise = noise_level(u, model.geometry.outputs)
        u = u[:, :, points]

        def ready(values: Tensor) -> Tensor:
            return values.to(model.device, dtype)

        if u.isnan().any():
            # Samples with different gaps cannot be combined.
            seen = ready(u.isfinite() * weights)
            u = u.nan_to_num()
        elif mixing or (may_compress and len(f) > MAX_DIRECTIONS):
            matrix = mixing_matrix(u, POWER if mixing is True else float(mixing), noise)
            f, u = torch.tensordot(matrix, f, 1), torch.tensordot(matrix, u, 1)
        size = float(u.norm() / u.numel() ** 0.5) or 1.0
        f = ready(f.div_(size)).unflatten(2, model.geometry.sources.shape)
        return cls(f, ready(u.div_(size)), points, ready(scales), seen, centred, noise)

    def residual(self, model: GreenModel, chosen: Tensor) -> Tensor:
        """What the model misses of `u`, at these positions in `points`."""
        predicted = model.integrate(self.f, self.points[chosen]) / self.scales
        residual = self.u[:, :, chosen] - predicted
        if self.seen is None:
            return residual
        return self.where_seen(residual, self.seen[:, :, chosen])

    def where_seen(self, values: Tensor, seen: Tensor) -> Tensor:
        """Drop the missing readings from `values`, which have the samples first, as `seen` does."""
        values = values * (seen > 0)
        if not self.centred:
            return values
        # Each point has a mean of its own, over the samples that saw it.
        return values - seen * (seen * values).sum(0) / seen.square().sum(0).clamp(min=1e-30)
