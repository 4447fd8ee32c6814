"""Sharing work among the processes of a `torchrun` launch."""

from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

from gmgn_problems.errors import InputError

T = TypeVar("T")


def rank_and_count() -> tuple[int, int]:
    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return 0, 1


def leave_group() -> None:
    if distributed.is_available() and distributed.is_initialized():
        distributed.destroy_process_group()


def on_first_rank(job: Callable[..., T], *arguments: Any) -> T:
    """Do `job` on rank 0 only, and give every rank its result or its `InputError`."""
    rank, count = rank_and_count()
    if count == 1:
        return job(*arguments)
    outcome: list[Any] = [None]
    if rank == 0:
        try:
            outcome[0] = job(*arguments)
        except InputError as error:
            outcome[0] = error
    distributed.broadcast_object_list(outcome)
    if isinstance(outcome[0], InputError):
        raise outcome[0]
    return outcome[0]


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
