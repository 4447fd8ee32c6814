"""network.cpp, for autograd."""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from gmgn_plugin.native.compiler import Routine, build


def build_network(
    inputs: int, width: int, depth: int, outputs: int, rational: bool
) -> Routine | None:
    shape = {"INPUTS": inputs, "WIDTH": width, "DEPTH": depth, "OUTPUTS": outputs}
    return build("network.cpp", 4, 3, RATIONAL=rational, **shape)


class FusedNetwork(torch.autograd.Function):
    """(routine, flat parameters, inputs (features, points), outputs) -> (outputs, points)."""

    @staticmethod
    def forward(
        ctx: Any, routine: Routine, parameters: Tensor, inputs: Tensor, size: int
    ) -> Tensor:
        inputs = inputs.contiguous()
        outputs = inputs.new_empty(size, inputs.shape[1])
        pointers = (tensor.data_ptr() for tensor in (parameters, inputs, outputs))
        routine(*pointers, None, 0, inputs.shape[1], torch.get_num_threads())
        ctx.routine = routine
        ctx.save_for_backward(parameters, inputs)
        return outputs

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[None, Tensor, None, None]:
        parameters, inputs = ctx.saved_tensors
        upstream = upstream.contiguous()
        gradients = parameters.new_zeros(torch.get_num_threads(), len(parameters))
        pointers = (tensor.data_ptr() for tensor in (parameters, inputs, upstream, gradients))
        ctx.routine(*pointers, len(parameters), inputs.shape[1], len(gradients))
        return None, gradients.sum(0), None, None
