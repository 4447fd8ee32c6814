"""Where to compute, and whether a job fits there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from physicsnemo.distributed import DistributedManager

from gmgn_problems.errors import InputError

# Either kind of tensor then works, so ranks may train on the CPU of a host that has a GPU.
BOTH_BACKENDS = "cpu:gloo,cuda:nccl"
ON_THE_CPU = "Set CUDA_VISIBLE_DEVICES to nothing, to use the CPU."


def join_ranks() -> None:
    """If this process is one of a `torchrun` launch."""
    if "WORLD_SIZE" not in os.environ or DistributedManager.is_initialized():
        return
    if DistributedManager.get_available_backend() != "nccl":
        DistributedManager.initialize()
        return
    rank, count = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
    local_rank = int(os.environ.get("LOCAL_RANK", rank)) % torch.cuda.device_count()
    address, port = os.environ["MASTER_ADDR"], os.environ["MASTER_PORT"]
    DistributedManager.setup(rank, count, local_rank, address, port, BOTH_BACKENDS)


def chosen_device(choice: str | None = None) -> torch.device:
    """By default a GPU, if there is one."""
    if choice == "cuda" and not torch.cuda.is_available():
        raise InputError("training.device is cuda, but torch finds no GPU. Leave it out.")
    if choice == "cpu" or not torch.cuda.is_available():
        return torch.device("cpu")
    if DistributedManager.is_initialized():
        return DistributedManager().device
    return torch.device("cuda")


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
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise InputError(f"The GPU ran out of memory. {remedy}") from error
