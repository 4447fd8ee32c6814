"""Where to compute, and whether a job fits there."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar
from unittest.mock import patch

import torch
from torch import distributed

from gmgn_plugin.launch import launch
from gmgn_problems.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

# Either kind of tensor then works, so ranks may train on the CPU of a host that has a GPU.
BOTH_BACKENDS = "cpu:gloo,cuda:nccl"
ON_THE_CPU = "Set CUDA_VISIBLE_DEVICES to nothing, to use the CPU."


def join_ranks() -> None:
    """If this process is one of several that a launcher started."""
    found = launch()
    if found is None or distributed.is_initialized():
        return
    from physicsnemo.distributed import DistributedManager  # slow to import

    plain_setup = DistributedManager.setup

    def setup(rank: int, local_rank: int | None, backend: str, **others: Any) -> None:
        if backend == "nccl":
            backend = BOTH_BACKENDS
            # Slurm may show each task only its own GPU.
            local_rank = (rank if local_rank is None else local_rank) % torch.cuda.device_count()
        plain_setup(rank=rank, local_rank=local_rank, backend=backend, **others)

    os.environ.setdefault("PHYSICSNEMO_DISTRIBUTED_INITIALIZATION_METHOD", found.method)
    with patch.object(DistributedManager, "setup", setup):
        DistributedManager.initialize()


def chosen_device(choice: str | None = None) -> torch.device:
    """By default a GPU, if there is one. `DistributedManager` makes a rank's own the current."""
    if choice == "cuda" and not torch.cuda.is_available():
        raise InputError("training.device is cuda, but torch finds no GPU. Leave it out.")
    if choice == "cpu" or not torch.cuda.is_available():
        return torch.device("cpu")
    return torch.device("cuda", torch.cuda.current_device())


def from_the_host(function: Callable[P, T]) -> Callable[P, T]:
    """For a public function. Tensors that name no device are on the CPU, whatever the default."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if torch.compiler.is_compiling() or torch.get_default_device().type == "cpu":
            return function(*args, **kwargs)
        with torch.device("cpu"):
            return function(*args, **kwargs)

    return call


def threads_of(device: torch.device) -> int:
    """How many elements of a tensor keep it busy."""
    if device.type != "cuda":
        return 1
    properties = torch.cuda.get_device_properties(device)
    return properties.multi_processor_count * properties.max_threads_per_multi_processor


def require_device_memory(device: torch.device, size: float, remedy: str) -> None:
    """Refuse a job of about `size` bytes before it starts, if the GPU has less than that free."""
    if device.type != "cuda":
        return
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    free = torch.cuda.mem_get_info(device)[0] + cached
    if size > free:
        raise InputError(
            f"This needs about {size / 1e9:.2g} GB on the GPU, which has {free / 1e9:.2g} GB free. "
            f"{remedy}"
        )


@contextmanager
def watching_memory(remedy: str) -> Iterator[None]:
    """`remedy` is for a GPU."""
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise InputError(f"The GPU ran out of memory. {remedy}") from error
    except (MemoryError, RuntimeError) as error:
        # Torch has no class of its own for the CPU's.
        if isinstance(error, RuntimeError) and "DefaultCPUAllocator" not in str(error):
            raise
        raise InputError(
            "The machine ran out of memory. Free some, or use fewer samples or a coarser grid. "
            "A run keeps its last checkpoint, for --resume."
        ) from error
