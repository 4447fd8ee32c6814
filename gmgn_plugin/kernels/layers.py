"""A fully connected network that takes any number of points in bounded memory."""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from gmgn_plugin.kernels.rational import Rational
from gmgn_plugin.native.network import FusedNetwork, build_network
from gmgn_problems.errors import require_integer, unknown

ACTIVATIONS = {"rational": Rational, "silu": nn.SiLU}
CPU_CHUNK, GPU_CHUNK = 2**12, 2**17
# With more chunks than this, activations are recomputed in the backward pass instead of kept.
KEPT_CHUNKS = 10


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
        self.compiled, self.outputs = compiled, outputs
        self.signature = (inputs, width, depth, outputs, activation == "rational")

    def forward(self, inputs: Tensor) -> Tensor:
        compiled = self.compiled and not torch.compiler.is_compiling()
        fusable = inputs.is_cpu and inputs.dtype == torch.float32 and not inputs.requires_grad
        if compiled and fusable and (routine := build_network(*self.signature)):
            parameters = torch.cat([parameter.flatten() for parameter in self.parameters()])
            return FusedNetwork.apply(routine, parameters, inputs, self.outputs)
        run = _compiled_for_cuda() if compiled and inputs.is_cuda else _run
        chunks = inputs.split(CPU_CHUNK if inputs.is_cpu else GPU_CHUNK, dim=1)
        if torch.is_grad_enabled() and len(chunks) > KEPT_CHUNKS:
            return torch.cat([checkpoint(run, self, c, use_reentrant=False) for c in chunks], dim=1)
        return torch.cat([run(self, chunk) for chunk in chunks], dim=1)

    def last_features(self, inputs: Tensor) -> Tensor:
        """(width + 1, points): what the last matrix multiplies, with a row of ones for its bias."""
        values = inputs
        for matrix, activation in zip(self.matrices, self.activations, strict=False):
            values = activation(torch.addmm(matrix[:, -1:], matrix[:, :-1], values))
        return torch.cat([values, torch.ones_like(values[:1])])


def _run(layers: Layers, values: Tensor) -> Tensor:
    dtype = values.dtype
    for k, matrix in enumerate(layers.matrices):
        if k:
            values = layers.activations[k - 1](values)
        values = torch.addmm(matrix[:, -1:], matrix[:, :-1], values)
    return values.to(dtype)


@cache
def _compiled_for_cuda() -> Callable[[Layers, Tensor], Tensor]:
    return torch.compile(_run, dynamic=True)
