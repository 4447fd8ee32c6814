"""network.cpp, as the operators ``gmgn::network`` and ``gmgn::network_gradient``.

A `signature` is (inputs, width, depth, outputs, whether the activation is rational).
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from gmgn_plugin.native.compiler import Routine, build

RATIONAL_COEFFICIENTS = 7


def network_routine(signature: Sequence[int]) -> Routine | None:
    names = "INPUTS", "WIDTH", "DEPTH", "OUTPUTS", "RATIONAL"
    return build("network.cpp", 4, 3, **dict(zip(names, map(int, signature), strict=True)))


def _checked(parameters: Tensor, inputs: Tensor, signature: Sequence[int]) -> Routine:
    """The routine trusts its pointers, so all that they point to is checked here."""
    if parameters.dtype != torch.float32 or inputs.dtype != torch.float32:
        raise TypeError(f"Expected float32 tensors, not {parameters.dtype} and {inputs.dtype}.")
    features, width, depth, outputs, rational = signature
    count = width * (features + 1) + (width * (depth - 1) + outputs) * (width + 1)
    count += RATIONAL_COEFFICIENTS * depth * bool(rational)
    if parameters.shape != (count,) or inputs.ndim != 2 or len(inputs) != features:
        raise ValueError(
            f"Expected {count} parameters and inputs shaped ({features}, points), not "
            f"{tuple(parameters.shape)} and {tuple(inputs.shape)}."
        )
    if min(signature[:4]) < 1 or (routine := network_routine(signature)) is None:
        raise RuntimeError("This network could not be compiled. Set compiled=false.")
    return routine


def _network(parameters: Tensor, inputs: Tensor, signature: Sequence[int]) -> Tensor:
    """From flat parameters and inputs (features, points) to (outputs, points)."""
    routine = _checked(parameters, inputs, signature)
    outputs = inputs.new_empty(signature[3], inputs.shape[1])
    tensors = parameters.contiguous(), inputs.contiguous(), outputs
    routine(*(t.data_ptr() for t in tensors), None, 0, inputs.shape[1], torch.get_num_threads())
    return outputs


def _gradient(
    parameters: Tensor, inputs: Tensor, upstream: Tensor, signature: Sequence[int]
) -> Tensor:
    """With respect to the parameters."""
    routine = _checked(parameters, inputs, signature)
    if upstream.dtype != torch.float32 or upstream.shape != (signature[3], inputs.shape[1]):
        raise ValueError(f"The gradient is {upstream.dtype}, shaped {tuple(upstream.shape)}.")
    by_thread = parameters.new_zeros(torch.get_num_threads(), len(parameters))
    tensors = parameters.contiguous(), inputs.contiguous(), upstream.contiguous(), by_thread
    routine(*(t.data_ptr() for t in tensors), len(parameters), inputs.shape[1], len(by_thread))
    return by_thread.sum(0)


def _remember(ctx: Any, inputs: tuple[Tensor, Tensor, Sequence[int]], output: Tensor) -> None:
    ctx.save_for_backward(*inputs[:2])
    ctx.signature = inputs[2]


def _backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
    if ctx.needs_input_grad[1]:
        raise RuntimeError("gmgn::network has no derivative in its inputs. Set compiled=false.")
    parameters, inputs = ctx.saved_tensors
    return network_gradient(parameters, inputs, upstream, ctx.signature), None, None


def _outputs_shape(parameters: Tensor, inputs: Tensor, signature: Sequence[int]) -> Tensor:
    return inputs.new_empty(signature[3], inputs.shape[1])


def _gradient_shape(parameters: Tensor, *_: object) -> Tensor:
    return parameters.new_empty(parameters.shape)


# `custom_op` would import torch's compiler, which takes two seconds.
_LIBRARY = torch.library.Library("gmgn", "FRAGMENT")
for _name, _run, _shape in (
    ("network", _network, _outputs_shape),
    ("network_gradient", _gradient, _gradient_shape),
):
    _LIBRARY.define(torch.library.infer_schema(_run, mutates_args=(), op_name=_name))
    _LIBRARY.impl(_name, _run, "CPU")
    torch.library.register_fake(f"gmgn::{_name}", _shape, lib=_LIBRARY)
torch.library.register_autograd("gmgn::network", _backward, setup_context=_remember, lib=_LIBRARY)
network = torch.ops.gmgn.network.default
network_gradient = torch.ops.gmgn.network_gradient.default
