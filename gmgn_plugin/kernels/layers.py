"""A fully connected network that takes any number of points in bounded memory."""

from functools import partial
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from gmgn_plugin.kernels.rational import Rational
from gmgn_plugin.native.eager import is_eager
from gmgn_plugin.native.network import network, network_routine
from gmgn_problems.errors import require_integer, unknown

ACTIVATIONS = {"rational": Rational, "silu": nn.SiLU}
CPU_CHUNK = 2**12  # points whose activations stay in the cache
GPU_CHUNK = 2**16  # points that keep a device busy
# With more points than this, activations are recomputed in the backward pass instead of kept. A
# sampled step has fewer, and a chunk of the whole sum has more.
KEPT_POINTS = 24_000


class Layers(nn.Module):
    """Maps (inputs, points) to (outputs, points).

    Each bias is the last column of its layer's matrix, so that an optimiser which preconditions
    whole matrices, as SOAP does, treats the two together.
    """

    def __init__(
        self, inputs: int, width: int, depth: int, outputs: int, activation: str, compiled: bool
    ) -> None:
        super().__init__()
        require_integer("width", width, 1)
        require_integer("depth", depth, 1)
        if activation not in ACTIVATIONS:
            raise unknown("activation", activation, ACTIVATIONS)
        self.matrices = nn.ParameterList(
            torch.empty(fan_out, fan_in + 1).uniform_(-(fan_in**-0.5), fan_in**-0.5)
            for fan_in, fan_out in pairwise([inputs, *[width] * depth, outputs])
        )
        self.activations = nn.ModuleList(ACTIVATIONS[activation]() for _ in range(depth))
        self.compiled = compiled
        self.outputs = outputs
        self.signature = (inputs, width, depth, outputs, activation == "rational")

    def forward(self, inputs: Tensor) -> Tensor:
        if self.compiled and inputs.is_cpu and not inputs.requires_grad:
            parameters = torch.cat([parameter.flatten() for parameter in self.parameters()])
            is_single = parameters.dtype == inputs.dtype == torch.float32
            if is_single and is_eager(parameters, inputs) and network_routine(self.signature):
                return network(parameters, inputs, self.signature)
        chunks = inputs.split(CPU_CHUNK if inputs.is_cpu else GPU_CHUNK, dim=1)
        may_recompute = torch.is_grad_enabled() and is_eager(inputs, *self.parameters())
        if may_recompute and inputs.shape[1] > KEPT_POINTS:
            # Saving the generator's state, which nothing here uses, would break a CUDA graph.
            again = partial(checkpoint, self._run, use_reentrant=False, preserve_rng_state=False)
            return torch.cat([again(chunk) for chunk in chunks], dim=1)
        return torch.cat([self._run(chunk) for chunk in chunks], dim=1)

    def _run(self, values: Tensor) -> Tensor:
        # Derivatives in the points are often taken twice, which compiled code does not allow.
        fuses = self.compiled and values.is_cuda and not values.requires_grad and self.signature[-1]
        dtype = values.dtype
        for k, matrix in enumerate(self.matrices):
            if k:
                activation = self.activations[k - 1]
                values = activation.fused(values) if fuses else activation(values)  # type: ignore[operator]
            values = torch.addmm(matrix[:, -1:], matrix[:, :-1], values)
        return values.to(dtype)

    def last_features(self, inputs: Tensor) -> Tensor:
        """(width + 1, points): what the last matrix multiplies, with a row of ones for its bias."""
        values = inputs
        for matrix, activation in zip(self.matrices, self.activations, strict=False):
            values = activation(torch.addmm(matrix[:, -1:], matrix[:, :-1], values))
        return torch.cat([values, torch.ones_like(values[:1])])
