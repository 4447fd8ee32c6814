"""Whether C++ may do a job, or torch has to see every operator of it."""

import torch
from torch import Tensor
from torch.autograd import forward_ad


def is_eager(*tensors: Tensor) -> bool:
    """False under `torch.func`, forward mode, tracing, `torch.compile` and `torch.export`."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return False
    for tensor in tensors:
        if torch.func.debug_unwrap(tensor, recurse=False) is not tensor:
            return False
        if forward_ad.unpack_dual(tensor).tangent is not None:
            return False
    return True
