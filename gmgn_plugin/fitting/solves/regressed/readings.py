"""Readings of separate loads, as sparse combinations of G at pairs of points."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from gmgn_plugin.kernels.regressed.base import Regressed
from gmgn_plugin.models.base import GreenModel
from gmgn_plugin.models.calibration import channel_scales
from gmgn_problems.dataset import Pairs


@dataclass(frozen=True)
class Readings:
    """In units of each channel's size, and of G over its gain. They are sorted by sensor."""

    values: Tensor
    samples: Tensor
    channels: Tensor
    sensors: Tensor  # channel * points + point
    loads: sparse.csr_array  # (reading, pair)
    x: Tensor  # (pair, dim), placed
    y: Tensor
    blocks: Tensor  # (pair,)
    scales: Tensor  # (channel, 1): the sizes

    @classmethod
    def of(cls, model: GreenModel, pairs: Pairs, centred: bool) -> "Readings":
        """Under an offset, each sensor's readings have their mean taken out, to keep them small."""
        kernel = model.network
        assert isinstance(kernel, Regressed)
        f, u = model.checked_pairs(*pairs)
        scales = channel_scales(u, centred)
        u = (u - u.nanmean(0) if centred else u) / scales
        channels, points, samples = u.isfinite().permute(1, 2, 0).nonzero().T
        weighted = f * torch.tensor(model.integral.quadrature.weights)
        entries = sparse.csr_array(weighted.flatten(1).numpy())[samples.numpy()].tocoo()

        reading = entries.row
        ins, sources = np.divmod(entries.col, f.shape[2])
        outs = channels.numpy()[reading]
        gains = (model.integrand.gain.cpu() / scales).numpy()
        shape = u.shape[1] * f.shape[1], u.shape[2], f.shape[2]
        flat = np.ravel_multi_index(
            (outs * f.shape[1] + ins, points.numpy()[reading], sources), shape
        )
        used, pair = np.unique(flat, return_inverse=True)
        loads = sparse.csr_array(
            (entries.data * gains[outs, ins], (reading, pair)), (len(samples), len(used))
        )
        blocks, rows, columns = np.unravel_index(used, shape)
        x = kernel.placed(torch.tensor(model.geometry.outputs.points[rows]))
        y = kernel.placed(torch.tensor(model.geometry.sources.points[columns]))
        sensors = channels * u.shape[2] + points
        values = u[samples, channels, points]
        return cls(values, samples, channels, sensors, loads, x, y, torch.tensor(blocks), scales)

    def some(self, chosen: np.ndarray) -> "Readings":
        """With only the pairs that they use."""
        loads = self.loads[chosen]
        used = np.unique(loads.indices)
        of_readings = {
            name: getattr(self, name)[chosen]
            for name in ("values", "samples", "channels", "sensors")
        }
        of_pairs = {name: getattr(self, name)[used] for name in ("x", "y", "blocks")}
        return replace(self, loads=loads[:, used], **of_readings, **of_pairs)

    def respond(self, kernels: Tensor) -> Tensor:
        """From (pair, ...) to (reading, ...), with a gradient."""
        entries = self.loads.tocoo()
        shares = torch.tensor(entries.data).view(-1, *[1] * (kernels.ndim - 1))
        if entries.nnz == len(self.values) and (np.diff(entries.row) == 1).all():
            return shares * kernels[entries.col]
        if not kernels.requires_grad:
            return torch.from_numpy(self.loads @ kernels.numpy())
        return torch.from_numpy(self.loads.toarray()) @ kernels
