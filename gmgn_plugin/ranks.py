"""Sharing work among the processes of a `torchrun` launch."""

from typing import Any

import torch
from torch import Tensor, distributed


def rank_and_count() -> tuple[int, int]:
    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return 0, 1


class _Sum(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, part: Tensor) -> Tensor:
        total = part.clone(memory_format=torch.contiguous_format)
        distributed.all_reduce(total)
        return total

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Tensor:
        # Every rank holds the same loss, and DDP then averages what has to be a sum.
        return upstream * distributed.get_world_size()


def sum_over_ranks(part: Tensor) -> Tensor:
    """A differentiable sum, for a loss that all ranks compute alike under DDP."""
    return _Sum.apply(part) if rank_and_count()[1] > 1 else part
