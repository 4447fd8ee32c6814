"""Sharing work among the processes that `torchrun`, `srun` or `mpirun` started."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor, distributed

from gmgn_problems.errors import Diverged, InputError

T = TypeVar("T")
Work = Callable[[Any], Any]


def rank_and_count() -> tuple[int, int]:
    if distributed.is_available() and distributed.is_initialized():
        return distributed.get_rank(), distributed.get_world_size()
    return 0, 1


def leave_group() -> None:
    if distributed.is_available() and distributed.is_initialized():
        distributed.destroy_process_group()


def on_first_rank(job: Callable[..., T], *arguments: Any, helping: Work | None = None) -> T:
    """Do `job` on rank 0 only, and give every rank its result or its error.

    Meanwhile the others do the work `helping`, for any items that the job passes to `shared`.
    """
    rank, count = rank_and_count()
    if count == 1:
        return job(*arguments)
    message = _broadcast(_Outcome.of(job, *arguments) if rank == 0 else None)
    while not isinstance(message, _Outcome):
        assert helping is not None
        _do_a_share(helping, message)
        message = _broadcast(None)
    return message.result()


def shared(work: Callable[[Any], T], items: list[Any]) -> Iterator[T]:
    """The result for each item. With several ranks, only for a job of `on_first_rank`."""
    count = rank_and_count()[1]
    if count == 1:
        yield from map(work, items)
        return
    for first in range(0, len(items), count):
        outcomes = _do_a_share(work, _broadcast(items[first : first + count]))
        yield from (outcome.result() for outcome in outcomes if outcome)


class _Outcome(NamedTuple):
    value: Any
    error: Exception | None = None

    @classmethod
    def of(cls, job: Callable[..., Any], *arguments: Any) -> "_Outcome":
        try:
            return cls(job(*arguments))
        except (InputError, Diverged) as error:
            return cls(None, error)

    def result(self) -> Any:
        if self.error:
            raise self.error
        return self.value


def _broadcast(message: Any) -> Any:
    """Rank 0's."""
    box = [message]
    distributed.broadcast_object_list(box)
    return box[0]


def _do_a_share(work: Work, items: list[Any]) -> list[_Outcome | None]:
    """Of at most one item for each rank."""
    rank, count = rank_and_count()
    outcomes: list[_Outcome | None] = [None] * count
    own = _Outcome.of(work, items[rank]) if rank < len(items) else None
    distributed.all_gather_object(outcomes, own)
    return outcomes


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
