"""The interface of a loss: the host draws what is random, and the device does the rest."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor


class Loss(ABC):
    device: torch.device

    @abstractmethod
    def drawn(self, step: int) -> list[Tensor]:
        """On the CPU, from the seed and the step's number alone."""

    @abstractmethod
    def of(self, *drawn: Tensor) -> Tensor:
        """From those on the device. It never waits for the host, so a CUDA graph can hold it."""

    def __call__(self, step: int) -> Tensor:
        return self.of(*(part.to(self.device, non_blocking=True) for part in self.drawn(step)))
