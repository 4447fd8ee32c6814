"""Runs a step of fixed shapes as one CUDA graph, where a thousand launches would set its time."""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from gmgn_problems.errors import log

# Before recording, so that tables are on the device and libraries have their workspaces.
WARM_UP_CALLS = 3


class Graphed:
    """`function` gets its inputs on the device. All else that it reads must change only in place.

    It may not wait for the host. One that does, or that is not on a GPU, is simply called.
    """

    def __init__(
        self, function: Callable[..., Tensor], device: torch.device, may_record: bool
    ) -> None:
        self._function = function
        self._device = device
        self._may_record = may_record and device.type == "cuda"
        self._recordings: dict[tuple[torch.Size, ...], _Recording] = {}

    def __call__(self, *inputs: Tensor) -> Tensor:
        if not self._may_record:
            return self._function(*(part.to(self._device, non_blocking=True) for part in inputs))
        shapes = tuple(part.shape for part in inputs)
        if shapes not in self._recordings:
            places = [torch.empty_like(part, device=self._device) for part in inputs]
            self._recordings[shapes] = _Recording(self._function, places)
        return self._recordings[shapes](inputs)


class _Recording:
    def __init__(self, function: Callable[..., Tensor], places: list[Tensor]) -> None:
        self._function = function
        self._places = places
        self._calls = 0
        self._stream = torch.cuda.Stream()  # the default one cannot be recorded

    def __call__(self, inputs: tuple[Tensor, ...]) -> Tensor:
        for place, part in zip(self._places, inputs, strict=True):
            place.copy_(part, non_blocking=True)
        self._calls += 1
        if self._calls > WARM_UP_CALLS and self._recorded:
            graph, output = self._recorded
            graph.replay()
            return output.clone()
        self._stream.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(self._stream):
            output = self._function(*self._places)
        torch.cuda.current_stream().wait_stream(self._stream)
        return output.clone()

    @cached_property
    def _recorded(self) -> tuple[torch.cuda.CUDAGraph, Tensor] | None:
        graph = torch.cuda.CUDAGraph()
        try:
            # The outer one restores the stream, which a recording that fails does not.
            with torch.cuda.stream(self._stream), torch.cuda.graph(graph, stream=self._stream):
                output = self._function(*self._places)
        except RuntimeError as error:
            cause = str(error).splitlines()[0]
            log.warning("Note: steps run one operator at a time, as no graph holds them: %s", cause)
            return None
        return graph, output
